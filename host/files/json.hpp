// JSON as people save it, with mistakes named by their place.
#pragma once

#include <nlohmann/json_fwd.hpp>
#include <string>

#include <neurvec/host/files/file.hpp>

namespace neurvec::detail {

using Json = nlohmann::ordered_json;

inline constexpr Index max_json_bytes = Index{128} << 20;
inline constexpr std::size_t max_json_depth = 32;
inline constexpr std::size_t max_json_keys = 100000;

/// Allows comments, and refuses a key that occurs twice. `name` is for messages.
Json parse_json(const std::string& text, const std::string& name);
Json read_json(const Path& path);

/// Indented, with lists of plain values on one line. A number that is not finite becomes null.
std::string json_text(const Json& value);

}  // namespace neurvec::detail

// The `system` section of a configuration.
#pragma once

#include <neurvec/host/config/field.hpp>
#include <neurvec/host/files/file.hpp>
#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

inline constexpr int max_equations = 10000;
inline constexpr int max_parameters = 100000;

/// A table's file is found from `folder`.
System read_system(const Field& section, const Path& folder = {});
Json to_json(const System& system);

}  // namespace neurvec::detail

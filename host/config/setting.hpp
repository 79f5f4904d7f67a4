// A change to a configuration's JSON, as `--set key.path=value` makes.
#pragma once

#include <memory>
#include <string>

#include <neurvec/host/files/json.hpp>

namespace neurvec::detail {

struct Setting {
  /// From "key.path=value". A value that is not JSON is taken as text. It throws nothing: a mistake is kept
  /// for `apply_to`.
  explicit Setting(const std::string& text);
  Setting(const std::string& path, Json json);

  void apply_to(Json& document) const;
  bool operator==(const Setting& other) const;

  std::string key;
  /// Null if there is a mistake.
  std::shared_ptr<const Json> value;
  std::string mistake;
};

}  // namespace neurvec::detail

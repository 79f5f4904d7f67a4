// The JSON configuration of docs/configuration.md.
#pragma once

#include <filesystem>
#include <map>
#include <memory>
#include <string>
#include <vector>

namespace neurvec {

namespace detail {
struct Access;
class Document;
struct Setting;
}  // namespace detail

class Configuration {
 public:
  /// A file that it names, such as `simulate.model`, is found from its own folder.
  static Configuration from_file(const std::filesystem::path& path);
  /// A file that it names is found from the current folder, or from `folder`.
  static Configuration from_json(const std::string& text);
  static Configuration from_json(const std::string& text, const std::filesystem::path& folder);

  /// As `--set key=value`: the value is JSON, or else text. It is checked when the configuration is used.
  Configuration& set(const std::string& key, const std::string& value);
  /// The same, from "key=value".
  Configuration& apply(const std::string& setting);

  /// With every default filled in.
  std::string json() const;

  /// The values of expressions in the names of its own equations, as [point][expression]. A point gives `t`
  /// and states by name, and any parameters that are not to keep their value. One whose formula reads a state
  /// counts as a state. Nothing is compiled.
  std::vector<double> evaluate(const std::vector<std::string>& expressions,
                               const std::vector<std::map<std::string, double>>& points) const;

 private:
  friend struct detail::Access;
  explicit Configuration(std::shared_ptr<detail::Document> document);

  std::shared_ptr<detail::Document> document_;
  std::vector<std::shared_ptr<const detail::Setting>> settings_;
};

}  // namespace neurvec

#include <nlohmann/json.hpp>

#include <neurvec/host/api/detail/access.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec {

Configuration Configuration::from_file(const std::filesystem::path& path) {
  Configuration configuration;
  configuration.text_ = detail::read_json(path).dump();
  configuration.file_ = std::filesystem::absolute(path);
  configuration.folder_ = configuration.file_.parent_path();
  return configuration;
}

Configuration Configuration::from_json(const std::string& text) {
  return from_json(text, {});
}

Configuration Configuration::from_json(const std::string& text, const std::filesystem::path& folder) {
  Configuration configuration;
  configuration.text_ = detail::parse_json(text, "the configuration").dump();
  if (!folder.empty()) configuration.folder_ = std::filesystem::absolute(folder);
  return configuration;
}

Configuration& Configuration::set(const std::string& key, const std::string& value) {
  return apply(key + "=" + value);
}

Configuration& Configuration::apply(const std::string& setting) {
  settings_.push_back(setting);
  return *this;
}

std::string Configuration::json() const {
  return detail::json_text(to_json(detail::Access::resolve(*this)));
}

detail::Config detail::Access::resolve(const Configuration& configuration) {
  try {
    return parse_config(configuration.text_, configuration.settings_, configuration.folder_);
  } catch (const InputError& error) {
    if (configuration.file_.empty()) throw;
    fail_input("{}: {}", shown(file_of(configuration)), error.what());
  }
}

Configuration detail::Access::wrap(const Config& config) {
  Configuration configuration;
  configuration.text_ = to_json(config).dump();
  return configuration;
}

}  // namespace neurvec

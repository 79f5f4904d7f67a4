#include <neurvec/host/api/detail/document.hpp>
#include <neurvec/host/compile/compile.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail {
namespace {

constexpr std::string_view initial_prefix = "initial.";
constexpr std::string_view parameter_prefix = "system.parameters.";

std::string name_in(const Setting& setting) {
  return setting.key.substr(setting.key.starts_with(initial_prefix) ? initial_prefix.size()
                                                                    : parameter_prefix.size());
}

/// Null unless the setting names a constant of the user's own equations, on whose value nothing else in a
/// Config depends.
Distribution* constant_named(const Setting& setting, Config& config) {
  System& system = config.system;
  if (system.builtin()) return nullptr;
  const bool of_state = setting.key.starts_with(initial_prefix);
  const std::string name = name_in(setting);
  for (std::size_t state = 0; of_state && state < system.states.size(); ++state) {
    std::optional<Distribution>& given = config.initial.distributions[state];
    if (system.states[state] == name && given && given->kind == Distribution::Kind::constant) return &*given;
  }
  for (Parameter& parameter : system.parameters) {
    if (!of_state && parameter.name == name && !parameter.varies && parameter.formula.empty())
      return &parameter.value;
  }
  return nullptr;
}

}  // namespace

bool Document::replaces_number(const Setting& setting) const {
  const auto member = [](const Json* object, const std::string& key) {
    return object != nullptr && object->contains(key) ? &object->at(key) : nullptr;
  };
  const Json* const system = member(&json_, "system");
  if (!setting.value || !setting.value->is_number() || member(system, "name") != nullptr) return false;
  const Json* section = nullptr;
  if (setting.key.starts_with(initial_prefix)) section = member(&json_, "initial");
  if (setting.key.starts_with(parameter_prefix)) section = member(system, "parameters");
  const Json* const value = section != nullptr ? member(section, name_in(setting)) : nullptr;
  return value != nullptr && value->is_number();
}

std::shared_ptr<const Config> Document::read_once(const std::vector<Setting>& settings) {
  const std::scoped_lock lock(mutex_);
  if (config_ && settings_ == settings) return config_;
  const auto config = std::make_shared<Config>(read_config(json_, settings, folder_));
  keep_compiled_code(config->system);
  // A table's file may change.
  config_ = config->system.equations.files.empty() ? config : nullptr;
  settings_ = settings;
  return config;
}

Config Document::read(const std::vector<Setting>& settings) {
  auto numbers = settings.end();
  while (numbers != settings.begin() && replaces_number(numbers[-1])) --numbers;
  try {
    Config config = *read_once({settings.begin(), numbers});
    const auto replace = [&](const Setting& setting) {
      Distribution* const constant = constant_named(setting, config);
      if (constant != nullptr) *constant = Distribution::constant(setting.value->get<double>());
      return constant != nullptr;
    };
    if (std::all_of(numbers, settings.end(), replace)) return config;
  } catch (const InputError&) {
    if (numbers == settings.end()) throw;  // otherwise they may be what mends it
  }
  return read_config(json_, settings, folder_);
}

}  // namespace neurvec::detail

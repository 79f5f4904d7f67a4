#include <unordered_map>

#include <neurvec/host/api/detail/document.hpp>
#include <neurvec/host/compile/compile.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail {
namespace {

constexpr const char* initial_prefix = "initial.";
constexpr const char* parameter_prefix = "system.parameters.";

/// By their keys: the constants of the user's own equations, on whose values nothing else in a Config
/// depends.
std::unordered_map<std::string, Distribution*> constants_of(Config& config) {
  std::unordered_map<std::string, Distribution*> constants;
  System& system = config.system;
  if (system.builtin()) return constants;
  for (std::size_t state = 0; state < system.states.size(); ++state) {
    std::optional<Distribution>& given = config.initial.distributions[state];
    if (given && given->kind == Distribution::Kind::constant)
      constants.emplace(initial_prefix + system.states[state], &*given);
  }
  for (Parameter& parameter : system.parameters) {
    if (!parameter.varies && parameter.formula.empty())
      constants.emplace(parameter_prefix + parameter.name, &parameter.value);
  }
  return constants;
}

std::unordered_set<std::string> keys_of_numbers(const Json& document) {
  const auto member = [](const Json* object, const char* key) {
    return object != nullptr && object->contains(key) ? &object->at(key) : nullptr;
  };
  std::unordered_set<std::string> keys;
  const auto add = [&](const char* prefix, const Json* section) {
    if (section == nullptr || !section->is_object()) return;
    for (const auto& [name, value] : section->items()) {
      if (value.is_number()) keys.insert(prefix + name);
    }
  };
  const Json* const system = member(&document, "system");
  if (member(system, "name") != nullptr) return keys;
  add(initial_prefix, member(&document, "initial"));
  add(parameter_prefix, member(system, "parameters"));
  return keys;
}

}  // namespace

bool Document::replaces_number(const Setting& setting) {
  if (!setting.value || !setting.value->is_number()) return false;
  std::call_once(indexed_, [&] { numbers_ = keys_of_numbers(json_); });
  return numbers_.contains(setting.key);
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
    if (numbers == settings.end()) return config;
    const auto constants = constants_of(config);
    const auto replace = [&](const Setting& setting) {
      const auto constant = constants.find(setting.key);
      if (constant == constants.end()) return false;
      *constant->second = Distribution::constant(setting.value->get<double>());
      return true;
    };
    if (std::all_of(numbers, settings.end(), replace)) return config;
  } catch (const InputError&) {
    if (numbers == settings.end()) throw;  // otherwise they may be what mends it
  }
  return read_config(json_, settings, folder_);
}

}  // namespace neurvec::detail

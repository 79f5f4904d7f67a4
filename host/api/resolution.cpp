// Reads a Configuration. That takes longer than a small run, so it is done once for all copies that differ
// only in the numbers that are set last.
#include <nlohmann/json.hpp>

#include <neurvec/host/api/detail/access.hpp>
#include <neurvec/host/api/detail/resolution.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/system/code_cache.hpp>

namespace neurvec::detail {
namespace {

/// A setting such as system.parameters.rate=2 or initial.x=1.
struct Number {
  bool of_state;
  std::string name;
  double value;
};

std::optional<Number> number_in_setting(std::string_view setting) {
  for (const std::string_view prefix : {"initial.", "system.parameters."}) {
    const std::size_t equals = setting.find('=');
    if (!setting.starts_with(prefix) || equals == std::string::npos) continue;
    const Json value = Json::parse(setting.substr(equals + 1), nullptr, false);
    if (!value.is_number()) break;
    return Number{prefix == "initial.", std::string(setting.substr(prefix.size(), equals - prefix.size())),
                  value.get<double>()};
  }
  return std::nullopt;
}

/// Null unless it names a constant of the user's own equations, on whose value nothing else in a Config
/// depends.
Distribution* constant_named(const Number& number, Config& config) {
  System& system = config.system;
  if (system.builtin()) return nullptr;
  for (std::size_t state = 0; number.of_state && state < system.states.size(); ++state) {
    std::optional<Distribution>& given = config.initial.distributions[state];
    if (system.states[state] == number.name && given && given->kind == Distribution::Kind::constant)
      return &*given;
  }
  for (Parameter& parameter : system.parameters) {
    if (!number.of_state && parameter.name == number.name && !parameter.varies && parameter.formula.empty())
      return &parameter.value;
  }
  return nullptr;
}

}  // namespace

std::shared_ptr<const Config> Resolution::read(const std::string& text,
                                               const std::vector<std::string>& settings, const Path& folder) {
  const std::scoped_lock lock(mutex_);
  if (config_ && settings_ == settings) return config_;
  const auto config = std::make_shared<Config>(parse_config(text, settings, folder));
  if (!config->system.builtin()) config->system.equations.code_cache = std::make_shared<CodeCache>();
  // A table's file may change.
  config_ = config->system.equations.files.empty() ? config : nullptr;
  settings_ = settings;
  return config;
}

std::optional<Config> Resolution::with_numbers(const std::string& text, std::vector<std::string> settings,
                                               const Path& folder) {
  std::vector<Number> numbers;
  for (; !settings.empty(); settings.pop_back()) {
    const std::optional<Number> number = number_in_setting(settings.back());
    if (!number) break;
    numbers.insert(numbers.begin(), *number);
  }
  try {
    Config config = *read(text, settings, folder);
    for (const Number& number : numbers) {
      Distribution* const constant = constant_named(number, config);
      if (constant == nullptr) return std::nullopt;
      *constant = Distribution::constant(number.value);
    }
    return config;
  } catch (const InputError&) {
    if (numbers.empty()) throw;
    return std::nullopt;  // they may be what mends it
  }
}

Config Access::resolve(const Configuration& configuration) {
  const auto& [text, settings, file, folder, resolution] = configuration;
  try {
    if (std::optional<Config> quick =
            resolution ? resolution->with_numbers(text, settings, folder) : std::nullopt)
      return std::move(*quick);
    return parse_config(text, settings, folder);
  } catch (const InputError& error) {
    if (file.empty()) throw;
    fail_input("{}: {}", shown(file_of(configuration)), error.what());
  }
}

}  // namespace neurvec::detail

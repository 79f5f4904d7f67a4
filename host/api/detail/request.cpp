#include <neurvec/host/api/detail/request.hpp>

#include <neurvec/host/api/detail/access.hpp>
#include <neurvec/host/api/detail/derivatives.hpp>
#include <neurvec/host/problem/records.hpp>
#include <neurvec/host/solver/inputs.hpp>
#include <neurvec/host/solver/subjects.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail {
namespace {

/// Values that are given replace a parameter's formula. Empty if none of `names` has one.
std::optional<Configuration> without_formulas(Configuration configuration, const System& system,
                                              const std::vector<std::string>& names) {
  const Formulas formulas = system.parameter_formulas();
  bool any = false;
  for (const std::string& name : names) {
    if (!formulas.contains(name)) continue;
    configuration.set("system.parameters." + name, R"({"uniform": [0, 0]})");
    any = true;
  }
  return any ? std::optional(configuration) : std::nullopt;
}

/// A run that has no duration spans the records.
std::optional<GivenInputs> add_records(RecordTable& table, Config& config) {
  SimulateSettings& simulate = config.simulate;
  if (simulate.backward)
    fail_input("{}: records run forward in time. Give a positive duration, or none", table.name());
  const bool own_ends = config.system.ends_with_records = simulate.duration < 0;
  const double end =
      own_ends ? -infinity : (simulate.endless() ? infinity : simulate.start + simulate.duration);
  std::optional<GivenInputs> covariates = add_subjects(table, end, config.system);
  if (own_ends) {
    simulate.start = config.system.records->first_time;
    simulate.duration = config.system.records->last_time - simulate.start;
  }
  return covariates;
}

}  // namespace

OpenRequest open_request(const Configuration& configuration, Config config, const SimulateRequest& request,
                         const TrainedModel* model, const ParallelFor& parallel_for) {
  const bool one_file = request.initial.file == request.parameters.file;
  std::optional<GivenInputs> parameters;
  if (request.parameters.given()) {
    if (model != nullptr) match_to_model(*model, config, request.initial.given());
    parameters = open_parameters(request.parameters, config.system, one_file);
  }
  std::vector<std::string> names = parameters ? parameters->names : std::vector<std::string>{};
  std::optional<RecordTable> records;
  if (request.records.table.given()) {
    for (const auto& [name, column] :
         records.emplace(request.records, config.system, parallel_for).covariates) {
      if (std::ranges::count(names, name) > 0)
        fail_input("{} is given both in {} and with the parameters. Keep one", name, records->name());
      names.push_back(name);
    }
  }
  if (const std::optional<Configuration> freed = without_formulas(configuration, config.system, names))
    config = Access::resolve(*freed);
  if (parameters) vary_given(*parameters, config.system);
  replace_rows(request.tables, config);
  if (weighs_each_trajectory(request)) config.system.row_parameter();

  OpenRequest opened{.config = std::move(config)};
  Config& fitted = opened.config;
  if (request.initial.given())
    opened.given.push_back(
        open_initial_states(request.initial, fitted.system, one_file, fitted.simulate.fill_initial));
  if (parameters) opened.given.push_back(*parameters);
  if (records) {
    opened.ignored = records->ignored;
    if (const std::optional<GivenInputs> covariates = add_records(*records, fitted))
      opened.given.push_back(*covariates);
  }
  if (model != nullptr) match_to_model(*model, fitted, request.initial.given());
  return opened;
}

}  // namespace neurvec::detail

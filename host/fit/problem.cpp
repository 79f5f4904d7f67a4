#include <neurvec/host/fit/problem.hpp>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <set>

#include <neurvec/host/config/names.hpp>
#include <neurvec/host/fit/experiments.hpp>
#include <neurvec/host/fit/influence.hpp>
#include <neurvec/host/fit/small_values.hpp>
#include <neurvec/host/fit/start_values.hpp>
#include <neurvec/host/problem/descriptor.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail::fitting {
namespace {

/// A likelihood's differences must be smooth to more digits than a trajectory needs.
constexpr double usual_rtol = 1e-8;
/// Far from the data, some parameters make a run all but endless.
constexpr Index usual_max_steps = 100000;
/// Of all curves together, and of each.
constexpr Index curve_points = 100000;
constexpr Index points_in_curve = 200;

System system_of(const Config& config) {
  if (config.system.spectral())
    fail_input("{} has no fused kernel to carry derivatives in, so it cannot be fitted",
               config.system.name());
  System system = config.system;
  system.readout = config.readout;
  if (system.builtin()) {
    system = as_equations(std::move(system));
    system.equations.scope = make_scope(system.equations.graph, system.states, system.parameter_names());
  }
  system.locates = system.equations.bend;
  return system;
}

/// It has no value of its own.
void add_parameter(const std::string& name, System& system) {
  if (system.equations.scope.contains(name)) return;
  system.equations.scope[name] =
      system.equations.graph.input(Operator::parameter, static_cast<int>(system.parameters.size()));
  system.parameters.push_back({name, Distribution::constant(std::nan(""))});
}

/// An estimated name that they read becomes a parameter of the system.
void add_events(const Conditions& conditions, const std::vector<Estimated>& estimated, const Path& folder,
                Json& document) {
  if (conditions.events.empty()) return;
  System system = system_of(read_config(document, folder));
  for (const Formula& formula : conditions.assigned) {
    for (const Token& token : tokenise(formula)) {
      const auto named = std::ranges::find(estimated, token.text, &Estimated::name);
      if (named == estimated.end() || system.equations.scope.contains(token.text)) continue;
      add_parameter(token.text, system);
      Setting("system.parameters." + token.text, named->starts.quantile(0.5)).apply_to(document);
    }
    parse(formula, system.equations.scope,
          system.equations.graph);  // so that an error has the condition's place
  }
  Json events = Json::array();
  for (const std::string& event : conditions.events) events.push_back(Json::parse(event));
  if (const Field own = Field(&document, "")["system"]["events"]) {
    for (const Field& event : own.items()) events.push_back(event.json());
  }
  Setting("system.events", events).apply_to(document);
  for (const auto& [name, value] : conditions.parameters)
    Setting("system.parameters." + name, 0).apply_to(document);
}

/// What is estimated may be new to the system, if the fit's own formulas read it.
void add_estimated(const std::vector<Estimated>& estimated, System& system) {
  const std::map<std::string, Target> targets = targets_of(system);
  for (const Estimated& each : estimated) {
    if (targets.contains(each.name)) continue;
    if (system.equations.scope.contains(each.name))
      fail_input("fit.estimate: {} is no parameter or state. Estimate the parameters that it reads",
                 in_quotes(each.name));
    std::set<std::string> none;
    claim(each.name, "fit.estimate", none);
    add_parameter(each.name, system);
  }
}

/// From a millionth of the largest measurement, or of the distance between their logarithms.
void estimate_missing_noise(Dataset& dataset, Problem& problem) {
  for (int i = 0; i < std::ssize(dataset.observables); ++i) {
    Observable& observable = dataset.observables[i];
    if (!observable.noise.text.empty()) continue;
    std::optional<double> size;
    for (const Datum& datum : dataset.data) {
      if (datum.observable == i)
        size = std::max(size.value_or(0), observable.scale == Scale::lin ? std::abs(datum.value) : 1);
    }
    observable.noise = {observable.formula.place, "1"};
    if (!size) continue;
    std::string name = "noise_" + observable.name;
    std::erase_if(name, [](char letter) { return letter == '[' || letter == ']'; });
    if (!is_name(name)) name = fmt::format("noise_{}", i + 1);
    observable.noise.text = name;
    if (std::ranges::count(problem.estimated, name, &Estimated::name) > 0) continue;
    while (problem.system.equations.scope.contains(observable.noise.text)) observable.noise.text += '_';
    const double largest = *size > 0 ? *size : 1;
    problem.estimated.push_back(between_decades(observable.noise.text, 1e-6 * largest, 10 * largest));
  }
}

std::set<std::string> names_with_values(const Problem& problem, const Conditions& conditions,
                                        const Dataset& dataset) {
  std::set<std::string> names;
  for (const Estimated& each : problem.estimated) names.insert(each.name);
  for (const DataColumn& column : dataset.table.columns) names.insert(column.name);
  if (dataset.records) {
    for (const auto& [name, column] : dataset.records->covariates) names.insert(name);
  }
  for (const Condition& condition : conditions.all) {
    for (const auto& [name, value] : condition.set) names.insert(name);
    for (const auto& [name, value] : condition.preequilibration.value_or(Changes{})) names.insert(name);
  }
  return names;
}

/// Takes out the formulas of those parameters, which the equations would otherwise have in their place.
Formulas free_parameters(const std::set<std::string>& names, const System& system, Json& document) {
  Formulas freed = system.parameter_formulas();
  std::erase_if(freed, [&](const auto& entry) { return !names.contains(entry.first); });
  for (const auto& [name, formula] : freed) Setting("system.parameters." + name, 0).apply_to(document);
  return freed;
}

std::string identity_of(const Json& document, const std::vector<Path>& files) {
  std::string text = document.dump(-1, ' ', false, Json::error_handler_t::replace);
  for (const Path& file : files) {
    if (std::filesystem::is_regular_file(file)) text += digest(read_file(file, max_csv_bytes));
  }
  return digest(text);
}

Method method_of(const Config& config, const Field& solver) {
  Method method = config.solver.adaptive() ? config.solver : Method::automatic(usual_rtol);
  if (!solver["rtol"]) method.rtol = usual_rtol;
  if (!solver["max_steps"])
    method.max_steps = method.rtol < usual_rtol ? Method{}.max_steps : usual_max_steps;
  return method;
}

}  // namespace

Problem read_problem(Json document, const Path& folder) {
  const Field given = Field(&document, "")["fit"];
  if (!given)
    given.fail_expecting(
        R"(an object such as {"data": "measured.csv", "estimate": {"k": {"loguniform": [0.1, 10]}}})");
  const auto section = given.json().get<Json>();  // a copy, since the document is about to change
  const Field fit = Field(&section, "fit");
  fit.allow({"data", "estimate", "observables", "conditions", "starts", "iterations"});
  const Conditions conditions = read_conditions(fit["conditions"]);
  std::vector<Estimated> estimated = read_estimated(fit["estimate"]);
  add_events(conditions, estimated, folder, document);
  Config config = read_config(document, folder);
  if (config.simulate.backward)
    fail_input("a fit runs forward in time. Remove simulate.duration and simulate.times");

  Problem problem{.system = system_of(config), .method = method_of(config, Field(&document, "")["solver"])};
  problem.search.seed = config.seed;
  fit["starts"].read(problem.search.starts, 1, max_starts);
  fit["iterations"].read(problem.search.iterations, 0, max_starts);
  problem.estimated = std::move(estimated);
  add_estimated(problem.estimated, problem.system);
  std::vector<Observable> observables = read_observables(fit["observables"], config.readout);
  // Any other name in their formulas may be a column of the data.
  System with_columns = problem.system;
  for (const std::string& name : names_read_by(observables)) {
    if (std::ranges::count(observables, name, &Observable::name) == 0) add_parameter(name, with_columns);
  }
  Dataset dataset = read_dataset(fit["data"], folder, std::move(observables), conditions.all, with_columns);
  estimate_missing_noise(dataset, problem);

  const std::set<std::string> valued = names_with_values(problem, conditions, dataset);
  const Formulas freed = free_parameters(valued, problem.system, document);
  if (!freed.empty()) problem.system = system_of(config = read_config(document, folder));
  add_estimated(problem.estimated, problem.system);
  for (const Parameter& parameter : with_columns.parameters) {
    if (valued.contains(parameter.name)) add_parameter(parameter.name, problem.system);
  }
  for (Parameter& parameter : problem.system.parameters) {
    if (const auto own = conditions.parameters.find(parameter.name); own != conditions.parameters.end())
      parameter.value.first = own->second;
  }
  add_experiments(problem, config, freed, conditions.all, dataset);
  find_influence(problem);
  problem.system.relative_states = relative_states(problem);
  problem.files = config.system.equations.files;
  problem.files.push_back(dataset.table.file);
  problem.ignored = dataset.ignored;
  problem.identity = identity_of(document, problem.files);
  return problem;
}

Problem with_curves(Problem problem) {
  std::map<std::tuple<int, int, int>, Measurement> latest;
  for (const Measurement& each : problem.measurements) {
    if (std::isinf(each.time())) continue;
    Measurement& last =
        latest.try_emplace({each.condition, each.observable, each.prediction}, each).first->second;
    if (each.time() > last.time()) last = each;
  }
  problem.measurements.clear();
  const Index count =
      std::clamp<Index>(curve_points / std::max<Index>(1, std::ssize(latest)), 2, points_in_curve);
  for (auto& [key, point] : latest) {
    const double start = problem.experiments[point.experiment].start;
    const double end = point.time();
    point.observation = -1;
    for (Index i = 0; i <= count && end > start; ++i) {
      point.arguments.front() = std::lerp(start, end, static_cast<double>(i) / static_cast<double>(count));
      problem.measurements.push_back(point);
    }
  }
  return problem;
}

}  // namespace neurvec::detail::fitting

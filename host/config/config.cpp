#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>

#include <neurvec/host/config/config.hpp>
#include <neurvec/host/config/readout.hpp>
#include <neurvec/host/config/sensitivities.hpp>
#include <neurvec/host/config/steady_states.hpp>
#include <neurvec/host/config/times.hpp>
#include <neurvec/host/problem/descriptor.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail {
namespace {

using Names = std::vector<std::string>;

constexpr Index max_rounds = 100000000;

Names optimizer_names() {
  return {"levenberg_marquardt", "adam"};
}

Scheme usual_scheme(const System& system) {
  return system.spectral() ? schemes_for(system).front() : Scheme::rk4;
}

/// The methods that go with the solver's step, unless their sections say otherwise.
struct AccurateDefaults {
  MethodDefaults target;
  MethodDefaults fine;
  MethodDefaults reference;
};

AccurateDefaults accurate_defaults(const System& system, const Method& solver) {
  const SystemDefaults& usual = system.descriptor->defaults;
  const double step = solver.adaptive() ? usual.step : solver.substep();
  Method adaptive = Method::automatic(reference_rtol);
  // An input that is brief must not fall between the stages.
  if (system.equations.use_time) adaptive.max_step = step;
  const auto defaults = [&](Scheme scheme, double fixed_step, bool prefer_adaptive = false) {
    return MethodDefaults{.fixed = {.scheme = scheme, .step = fixed_step},
                          .adaptive = adaptive,
                          .prefer_adaptive = prefer_adaptive};
  };
  if (!system.builtin()) {
    return {.target = defaults(Scheme::dop853, step / 10, true),
            .fine = defaults(Scheme::rk4, step / 100),
            .reference = defaults(Scheme::dop853, step / 40, true)};
  }
  const Scheme scheme = usual_scheme(system);
  // The skip of a linear system is exact, so only the target limits its accuracy.
  return {.target = system.descriptor->linear ? defaults(Scheme::dop853, std::min(0.01, step / 10))
                                              : defaults(scheme, std::min(usual.fine_step, step / 10)),
          .fine = defaults(scheme, std::min(usual.fine_step, step)),
          .reference = defaults(scheme, std::min(usual.reference_step, step / 20))};
}

void set_builtin_defaults(Config& config) {
  const Descriptor& descriptor = *config.system.descriptor;
  const SystemDefaults& usual = descriptor.defaults;
  config.train.duration = usual.train_duration;
  config.simulate.duration = config.evaluate.duration = usual.evaluate_duration;
  if (!usual.hidden.empty()) config.corrector.hidden = usual.hidden;
  if (usual.train_trajectories > 0) config.train.trajectories = usual.train_trajectories;
  if (usual.evaluate_trajectories > 0) config.evaluate.trajectories = usual.evaluate_trajectories;
  config.corrector.align = descriptor.translation_invariant;
  if (descriptor.linear) {
    config.corrector.hidden = {};
    config.corrector.skip = Skip::state;
  }
}

void read_solver(const Field& root, Config& config) {
  const System& system = config.system;
  const Field section = root["solver"];
  config.solver =
      read_method(section, system,
                  {.fixed = {.scheme = usual_scheme(system), .step = system.descriptor->defaults.step},
                   .prefer_adaptive = !system.builtin()});
  if (config.solver.adaptive()) config.precision = Precision::float64;
  config.precision_implied = config.solver.adaptive() && !root["precision"] && !section["rtol"];
  root["precision"].read(config.precision, Names(precision_names.begin(), precision_names.end()));
  require_reachable(config.solver, config.precision, "solver");
}

void read_tolerance(const Field& section, Config& config) {
  section.allow({"mse", "relative"});
  section["mse"].read(config.tolerance.mse, Sign::positive);
  section["relative"].read(config.tolerance.relative, Sign::positive);
  // Storing a result rounds it by about a third of this.
  const bool single = config.precision == Precision::float32;
  const double least = single ? 1e-7 : 1e-15;
  if (config.tolerance.relative > 0 && config.tolerance.relative < least) {
    fail_input("tolerance.relative is {:g}, which {} cannot reach: its least is {:g}. {}",
               config.tolerance.relative, name_of(config.precision), least,
               single ? "Set precision to float64, or raise it" : "Raise it");
  }
}

void read_train(const Field& section, const MethodDefaults& target, Config& config) {
  TrainSettings& train = config.train;
  section.allow({"optimizer", "trajectories", "duration", "target", "samples", "iterations", "ridge",
                 "epochs", "batch_size", "learning_rate", "tf32", "memory_gb", "checkpoint_seconds"});
  section["optimizer"].read(train.optimizer, optimizer_names());
  section["trajectories"].read(train.trajectories, 1, max_trajectories);
  section["duration"].read(train.duration, Sign::not_negative);
  train.target = read_method(section["target"], config.system, target);
  require_reachable(train.target, Precision::float64, "train.target");
  if (!section["target"] && train.target.adaptive()) train.former_target = target.fixed;
  train.target_given = to_json(train.target) != to_json(read_method({nullptr, ""}, config.system, target));
  section["samples"].read(train.samples, 20, max_trajectories);
  section["iterations"].read(train.iterations, 0, max_rounds);
  section["ridge"].read(train.ridge, Sign::positive);
  section["epochs"].read(train.epochs, 1, max_rounds);
  section["batch_size"].read(train.batch_size, 1, max_trajectories);
  section["learning_rate"].read(train.learning_rate, Sign::positive);
  section["tf32"].read(train.tf32);
  section["memory_gb"].read(train.memory_gb, Sign::positive);
  section["checkpoint_seconds"].read(train.checkpoint_seconds, Sign::not_negative);
}

void read_evaluate(const Field& section, const AccurateDefaults& defaults, Config& config) {
  EvaluateSettings& evaluate = config.evaluate;
  section.allow({"trajectories", "duration", "fine", "reference"});
  section["trajectories"].read(evaluate.trajectories, 1, 10000000);
  section["duration"].read(evaluate.duration, Sign::not_negative);
  evaluate.fine = read_method(section["fine"], config.system, defaults.fine);
  if (evaluate.fine.adaptive() && !section["fine"]["rtol"])
    evaluate.fine.rtol = std::max(1e-9, least_rtol(config.precision));
  require_reachable(evaluate.fine, config.precision, "evaluate.fine");
  evaluate.reference = read_method(section["reference"], config.system, defaults.reference);
  require_reachable(evaluate.reference, Precision::float64, "evaluate.reference");
  evaluate.reference_given =
      to_json(evaluate.reference) != to_json(read_method({nullptr, ""}, config.system, defaults.reference));
}

void read_duration(const Field& section, SimulateSettings& simulate) {
  std::vector<double>& times = simulate.times;
  double duration =
      section["times"] ? times.back() - simulate.start : section["duration"].number_or_infinity();
  simulate.backward = duration < 0;
  if (std::isinf(duration)) {
    if (simulate.save_every > 0)
      fail_input(R"(simulate.save_every would save for ever. List simulate.times, with "infinity" last)");
    if (times.empty()) times = {simulate.start, duration};
    duration = times.size() > 1 && times.end()[-2] != simulate.start ? times.end()[-2] - simulate.start : 1;
  }
  simulate.duration = std::abs(duration);
}

void read_simulate(const Field& section, SimulateSettings& simulate) {
  section.allow({"trajectories", "start", "duration", "save_every", "times", "audit", "chunk", "model",
                 "outputs", "summaries", "fill_initial", "resume", "equilibrate", "events", "sensitivities",
                 "gradients", "memory_gb"});
  section["memory_gb"].read(simulate.memory_gb, Sign::positive);
  section["trajectories"].read(simulate.trajectories, 1, max_trajectories);
  section["start"].read(simulate.start, Sign::any);
  section["save_every"].read(simulate.save_every, Sign::positive);
  if (section["times"]) {
    simulate.times = read_times(section["times"], simulate.start);
    simulate.save_every = 0;
  }
  if (section["times"] || section["duration"]) read_duration(section, simulate);
  const Field events = section["events"];
  if (events.allow({"from", "first_only"})["from"]) simulate.logging.from = events["from"].number();
  events["first_only"].read(simulate.logging.first_only);
  if (section["audit"]) simulate.audit = section["audit"].flag();
  section["fill_initial"].read(simulate.fill_initial);
  section["resume"].read(simulate.resume);
  section["chunk"].read(simulate.chunk, 1, max_trajectories);
  if (section["model"]) simulate.model = section["model"].text();
}

void read_stats(const Field& section, StatsSettings& stats) {
  section.allow({"quantiles", "bins", "range"});
  section["bins"].read(stats.bins, 0, 100000);
  for (const Field& item : section["quantiles"] ? section["quantiles"].items() : std::vector<Field>{}) {
    if (item.number() < 0 || item.number() > 1) item.fail_expecting("a fraction from 0 to 1");
    if (std::count(stats.quantiles.begin(), stats.quantiles.end(), item.number()) == 0)
      stats.quantiles.push_back(item.number());
    if (stats.quantiles.size() > 1000) fail_input("stats.quantiles has more than the limit of 1000 entries");
  }
  if (!section["range"]) return;
  for (const Field& item : section["range"].items()) stats.range.push_back(item.number());
  if (stats.range.size() != 2 || stats.range[0] >= stats.range[1])
    section["range"].fail_expecting("[low, high]");
}

/// Leaves out what stands for "not given".
Json given(Json section, const Names& zero_means_absent) {
  for (const std::string& key : zero_means_absent) {
    if (section[key] == 0 || section[key].empty() || section[key] == Json(std::string())) section.erase(key);
  }
  if (section.contains("duration") && section["duration"] < 0) section.erase("duration");
  return section;
}

Json simulate_section(const SimulateSettings& simulate, const Readout& readout) {
  Json section = given({{"trajectories", simulate.trajectories},
                        {"start", simulate.start},
                        {"duration", simulate.times.empty() ? simulate.duration : -1},
                        {"save_every", simulate.save_every},
                        {"times", simulate.times},
                        {"audit", simulate.audit ? Json(*simulate.audit) : Json()},
                        {"chunk", simulate.chunk},
                        {"model", simulate.model}},
                       {"save_every", "times", "audit", "chunk", "model"});
  if (simulate.backward && simulate.times.empty()) section["duration"] = -simulate.duration;
  if (simulate.fill_initial) section["fill_initial"] = true;
  if (simulate.resume) section["resume"] = true;
  if (simulate.endless()) section["times"].back() = number_to_json(simulate.times.back());
  if (simulate.equilibrate) section["equilibrate"] = to_json(*simulate.equilibrate);
  if (simulate.logging.from) section["events"]["from"] = *simulate.logging.from;
  if (simulate.logging.first_only) section["events"]["first_only"] = true;
  if (!simulate.sensitivities.empty()) section["sensitivities"] = simulate.sensitivities;
  if (!simulate.gradients.empty()) section["gradients"] = simulate.gradients;
  if (simulate.memory_gb > 0) section["memory_gb"] = simulate.memory_gb;
  add_readout(readout, section);
  return section;
}

}  // namespace

System Config::simulated() const {
  System observed = system;
  observed.readout = readout;
  observed.locates = solver.adaptive() ? system.equations.bend : system.equations.state_switches;
  observed.resumes = simulate.resume;
  observed.settles = simulate.endless();
  if (!simulate.resume) observed.equilibration = simulate.equilibrate;
  return observed;
}

void Config::make_adaptive() {
  if (!solver.adaptive()) solver = MethodDefaults{}.adaptive;
}

void Config::require_step() const {
  if (solver.step == 0 && !system.builtin()) {
    fail_input(
        "solver.step is missing, and {} needs one. Give one, or let `neurvec tune` "
        "find it{}",
        solver.adaptive() ? "a corrector" : name_of(solver.scheme),
        solver.adaptive() ? "" : ", or leave out solver.scheme so that each trajectory finds its own");
  }
}

void Config::require_no_obstacle() const {
  if (const std::string obstacle = simulated().beyond_correctors(); !obstacle.empty())
    fail_input("no corrector can serve a run with {}. Use `neurvec simulate` without a model", obstacle);
}

void Config::require_correctable() const {
  if (const std::vector<Event>& events = system.equations.events; system.equations.jump) {
    fail_input(
        "a step corrector cannot cross {}: it learns whole steps of smooth equations. Set corrector.span to "
        "run, or use `neurvec simulate` without a model",
        events.empty() ? "an event such as a table's point or a switch in time, which these equations have"
                       : "the event " + events.front().place);
  }
  require_step();
  if (solver.adaptive())
    fail_input(
        "a corrector needs fixed steps, and the solver is {}. Give a Runge-Kutta solver.scheme and a "
        "solver.step, and no rtol; or set corrector.span to run",
        solver.text());
}

double Config::require_duration(double duration, const char* section) {
  if (duration < 0)
    fail_input("{}.duration is missing, and your own equations have no default. Give one", section);
  return duration;
}

Shape Config::network_shape() const {
  return shape_of(corrector, system, solver.scheme);
}

Config read_config(const Json& document, const Path& folder) {
  const Field root(&document, "");
  root.allow({"system", "initial", "precision", "seed", "solver", "corrector", "train", "evaluate",
              "simulate", "stats", "tolerance", "tune", "covariance", "fit"});
  Config config;
  config.system = read_system(root["system"], folder);
  config.initial = read_initial(root["initial"], config.system);
  config.covariances = read_covariances(root["covariance"], config.system, config.initial);
  if (root["seed"]) config.seed = root["seed"].bits();
  read_solver(root, config);
  if (config.system.builtin()) set_builtin_defaults(config);
  const AccurateDefaults accurate = accurate_defaults(config.system, config.solver);
  config.corrector = read_corrector(root["corrector"], config.system, config.corrector);
  if (config.corrector.skip == Skip::banded && config.corrector.hidden.empty())
    config.train.trajectories = band_trajectories;
  read_train(root["train"], accurate.target, config);
  read_evaluate(root["evaluate"], accurate, config);
  std::vector<Distribution> inputs = input_distributions(config.initial, config.system);
  if (const GridProduct grid = arrange_grids(inputs, config.system.input_names()); !grid.text.empty())
    config.simulate.trajectories = grid.points;
  read_simulate(root["simulate"], config.simulate);
  config.readout = read_readout(root["simulate"], config.system, config.simulate.backward);
  config.simulate.equilibrate =
      read_equilibration(root["simulate"]["equilibrate"], config.system, config.simulate.start);
  config.simulate.sensitivities = read_directions(root["simulate"]["sensitivities"], config.system);
  config.simulate.gradients = read_directions(root["simulate"]["gradients"], config.system);
  if (!config.simulate.sensitivities.empty() && !config.simulate.gradients.empty())
    fail_input(
        "simulate.sensitivities and simulate.gradients are two ways to the same derivatives. Keep one");
  if (config.simulate.endless()) check_endless_run(config.system, config.readout, config.solver);
  if (config.system.stateless() && config.readout.outputs.empty())
    fail_input(
        "system.states is empty, so there is nothing to save. List the states, or give simulate.outputs");
  read_stats(root["stats"], config.stats);
  read_tolerance(root["tolerance"], config);
  root["tune"].allow({"seconds"})["seconds"].read(config.tune_seconds, Sign::positive);
  // A duration that is not given follows one that is.
  for (double* const duration :
       {&config.simulate.duration, &config.evaluate.duration, &config.train.duration}) {
    for (const double other : {config.simulate.duration, config.evaluate.duration, config.train.duration}) {
      if (*duration < 0) *duration = other;
    }
  }
  return config;
}

Config read_config(Json document, const std::vector<Setting>& settings, const Path& folder) {
  for (const Setting& setting : settings) setting.apply_to(document);
  return read_config(document, folder);
}

Config load_config(const Path& path, const std::vector<std::string>& settings) {
  Json document = read_json(path);
  try {
    return read_config(std::move(document), std::vector<Setting>(settings.begin(), settings.end()),
                       path.parent_path());
  } catch (const InputError& error) {
    fail_input("{}: {}", shown(path), error.what());
  }
}

Config parse_config(const std::string& text, const std::vector<std::string>& settings, const Path& folder) {
  return read_config(parse_json(text, "the configuration"),
                     std::vector<Setting>(settings.begin(), settings.end()), folder);
}

Json to_json(const Config& config) {
  const auto& [system, initial, precision, precision_implied, seed, solver, corrector, train, evaluate,
               simulate, stats, tolerance, tune_seconds, readout, covariances] = config;
  Json document = {
      {"system", to_json(system)},
      {"initial", to_json(initial, system)},
      {"precision", name_of(precision)},
      {"seed", seed},
      {"solver", to_json(solver)},
      {"corrector", to_json(corrector)},
      {"train", given({{"optimizer", optimizer_names()[static_cast<int>(train.optimizer)]},
                       {"trajectories", train.trajectories},
                       {"duration", train.duration},
                       {"target", to_json(train.target)},
                       {"samples", train.samples},
                       {"iterations", train.iterations},
                       {"ridge", train.ridge},
                       {"epochs", train.epochs},
                       {"batch_size", train.batch_size},
                       {"learning_rate", train.learning_rate},
                       {"memory_gb", train.memory_gb},
                       {"checkpoint_seconds", train.checkpoint_seconds}},
                      {"samples", "ridge", "epochs", "batch_size", "learning_rate"})},
      {"evaluate", given({{"trajectories", evaluate.trajectories},
                          {"duration", evaluate.duration},
                          {"fine", to_json(evaluate.fine)},
                          {"reference", to_json(evaluate.reference)}},
                         {})},
      {"simulate", simulate_section(simulate, readout)},
      {"stats", given({{"quantiles", stats.quantiles}, {"bins", stats.bins}, {"range", stats.range}},
                      {"quantiles", "bins", "range"})},
      {"tolerance", given({{"mse", tolerance.mse}, {"relative", tolerance.relative}}, {"mse", "relative"})},
      {"tune", {{"seconds", tune_seconds}}}};
  if (!covariances.empty()) document["covariance"] = to_json(covariances);
  if (train.tf32) document["train"]["tf32"] = true;
  return given(document, {"stats", "tolerance"});
}

}  // namespace neurvec::detail

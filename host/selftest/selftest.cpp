#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <nlohmann/json.hpp>

#include <neurvec/host/accuracy/trace.hpp>
#include <neurvec/host/model/run_corrector.hpp>
#include <neurvec/host/selftest/cases.hpp>
#include <neurvec/host/solver/source.hpp>
#include <neurvec/host/support/numbers.hpp>
#include <neurvec/host/train/train.hpp>

namespace neurvec::detail {
namespace {

using probing::elastic;
using probing::ragged;
using probing::wavy;
using Values = std::vector<double>;
using Settings = std::vector<std::string>;

constexpr const char* forced =
    R"({"system": {"states": ["x", "v"], "parameters": {"a": {"uniform": [1, 2]}, "b": 0.3},
    "equations": {"x": "v", "v": "b*cos(2*t) - a*tanh(x) - exp(-x^2)*v/4"}}, "initial": {"x": {"normal": [0, 1]}, "v": "x/a"}, "solver": {"step": 0.1}})";

constexpr const char* with_events =
    R"j({"system": {"states": ["h", "v"], "parameters": {"lag": {"uniform": [0.1, 0.2]}}, "tables": {"pull": {"x": [0, 0.5], "y": [9, 10]}},
    "equations": {"h": "v", "v": "-pull(t)"}, "events": [{"name": "bounce", "when": "h < 0", "set": {"v": "-0.9*v"}}, {"at": "lag", "set": {"v": "v + 1"}}]},
    "initial": {"h": {"uniform": [1, 2]}, "v": 0}, "simulate": {"outputs": ["h"], "summaries": {"top": {"max": "v"}, "area": {"integral": "h"}, "first": {"first_time": "bounce"}}}})j";

/// It slides, leaves the switch, and meets a pulse.
constexpr const char* switched =
    R"j({"system": {"states": ["w"], "equations": {"w": "t - sign(w)/2 + exp(-400*(t - 0.8)^2)"}},
    "initial": {"w": {"uniform": [0.02, 0.1]}}, "solver": {"scheme": "tsit5", "rtol": 1e-10}})j";

/// Its root function rounds differently if the product is fused into the difference.
constexpr const char* slow_threshold =
    R"j({"system": {"states": ["x"], "parameters": {"k": {"uniform": [3, 9]}}, "equations": {"x": "0.04"},
    "events": [{"when": "k*x > 20", "stop": true}]}, "initial": {"x": "19.95/k"}, "solver": {"step": 0.05},
    "simulate": {"summaries": {"top": {"max": "k*x"}}}})j";

Values arbitrary_parameters(const Shape& shape) {
  Values parameters = initial_parameters(shape, 7);
  const Matrix<double> last = shape.layer(parameters.data(), shape.depth());
  const Values added = wavy(last.rows * last.columns, 1 / static_cast<double>(last.columns));
  std::transform(added.begin(), added.end(), last.data, last.data, std::plus<>());
  return parameters;
}

/// Its rows are of several lengths. With no layers beside it, it takes the whole step.
Band arbitrary_band(const Shape& shape) {
  Band band{.starts = {0}, .biases = wavy(shape.outputs, 1e-3), .whole_step = shape.depth() == 0};
  for (int state = 0; state < shape.outputs; ++state) {
    for (int term = 0; term < state % 5; ++term) band.inputs.push_back((state + 3 * term) % shape.inputs);
    band.starts.push_back(static_cast<int>(band.inputs.size()));
  }
  band.weights = wavy(std::ssize(band.inputs), 0.1);
  return band;
}

/// Untrained, but large enough in its effect that a wrong correction shows.
Network arbitrary_network(const Config& config) {
  const Shape shape = config.network_shape();
  Values parameters = arbitrary_parameters(shape);
  // The general rational, rather than the initial one's shorter form.
  if (shape.depth() > 0) shape.rationals(parameters.data())[0][1] += 0.1;
  return {.shape = shape,
          .parameters = parameters,
          .features = {Values(shape.features(), 0.1), Values(shape.features(), 4)},
          .outputs = {Values(shape.outputs, 1e-3), Values(shape.outputs, 0.02)},
          .gate = config.corrector.gate,
          .lowest = Values(shape.inputs, -1),
          .highest = Values(shape.inputs, 1),
          .band = config.corrector.skip == Skip::banded ? arbitrary_band(shape) : Band{},
          .align = config.corrector.align};
}

RunPiece arbitrary_piece(int features, int rank, Index rows) {
  RunPiece piece{.network = piece_network(features, 2 + rank, rank), .basis = wavy((1 + rank) * rows, 0.5)};
  piece.network.parameters = arbitrary_parameters(piece.network.shape);
  return piece;
}

/// For `forced`. Of its three pieces one is left to the plain solver, as are the tails of x.
RunCorrector arbitrary_run(const Config& config, const Timeline& timeline, const FrozenGrid& base) {
  RunCorrector corrector;
  corrector.axes = {{.row = 0, .lowest = -1.5, .highest = 1.5},
                    {.row = 2, .logarithmic = true, .lowest = 1, .highest = 2}};
  corrector.features = 2;
  corrector.initial = config.initial;
  corrector.elapsed = timeline.all_elapsed();
  corrector.base = base;
  corrector.planes = {0.1, 1, -0.5, -0.2, 0.3, 1};
  corrector.sides = {~0, 1, ~1, ~2};
  const Index rows = corrector.rows(config.system);
  corrector.pieces = {arbitrary_piece(2, 3, rows), RunPiece{}, arbitrary_piece(2, 7, rows)};
  corrector.pieces.back().clearance = std::make_shared<const RunPiece>(arbitrary_piece(2, 2, 1));
  return corrector;
}

double tolerance_of(const Config& config) {
  return config.precision == Precision::float32 ? 1e-4 : 1e-11;
}

/// Three steps and a shorter one, saving after two.
Probe integration(const std::string& name, const Config& config, bool corrected,
                  Route route = Route::automatic) {
  return {.name = fmt::format("{}, {}, {}, {}", name, name_of(config.solver.scheme),
                              name_of(config.precision), corrected ? "corrected" : "plain"),
          .tolerance = tolerance_of(config),
          .run = [=](Device& device) {
            const Dynamics dynamics(device, config.system);
            const Network network = arbitrary_network(config);
            const double step = config.solver.step;
            return trace(dynamics,
                         {.method = config.solver,
                          .network = corrected ? &network : nullptr,
                          .accurate = config.solver,
                          .route = route},
                         config.precision, make_timeline(0, 3.5 * step, step, 2 * step),
                         Source(config, Stream::simulation, ragged).all(device))
                .values;
          }};
}

/// Back ends round differently, and so may take different steps: they agree only as well as each is accurate.
Probe adaptive(const std::string& name, const Config& config, Index count = ragged) {
  return {.name = fmt::format("{}, adaptive {}, {}", name, name_of(config.solver.scheme),
                              name_of(config.precision)),
          .tolerance = 100 * config.solver.rtol,
          .run = [=](Device& device) {
            return trace(Dynamics(device, config.system), {config.solver}, config.precision,
                         make_timeline(0, 1, 0.3, 0.3), Source(config, Stream::simulation, count).all(device))
                .values;
          }};
}

/// Those that swing furthest leave the network's range.
Probe excursions(const Config& config) {
  return {.name = fmt::format("leaving the training range, {}", name_of(config.precision)),
          .tolerance = 0,
          .run = [=](Device& device) {
            const Dynamics dynamics(device, config.system);
            Network network = arbitrary_network(config);
            network.lowest = {-0.2, -99, -99, -99};
            network.highest = {0.2, 99, 99, 99};
            const Buffer<double> inputs(device, Source(config, Stream::simulation, ragged).all(device),
                                        config.system.inputs());
            return with_precision(config.precision, [&]<class Real>(Real /*tag*/) {
              const double step = config.solver.step;
              const auto propagator = make_propagator<Real>(dynamics, {config.solver, &network},
                                                            make_timeline(0, step, step), ragged, 2);
              propagator->run(inputs.view());
              return Values{static_cast<double>(propagator->count_excursions())};
            });
          }};
}

Probe whole_run(const Config& config, const FrozenGrid& base) {
  return {.name = fmt::format("a corrector for the whole run, on {}, {}",
                              base.given() ? name_of(base.scheme) : "no base", name_of(config.precision)),
          .tolerance = 100 * config.solver.rtol,
          .run = [=](Device& device) {
            const Timeline timeline = make_timeline(0, 1, 0.25, 0.25);
            const RunCorrector corrector = arbitrary_run(config, timeline, base);
            return trace(Dynamics(device, config.system),
                         {.method = config.solver, .run = &corrector, .states_given = true}, config.precision,
                         timeline, Source(config, Stream::simulation, ragged).all(device))
                .values;
          }};
}

/// Forward, and then a weighted sum in reverse.
Probe whole_run_derivatives(const Config& config) {
  return {
      .name = fmt::format("derivatives through a corrector for the whole run, {}", name_of(config.precision)),
      .tolerance = 100 * config.solver.rtol,
      .run = [=](Device& device) {
        const RunCorrector corrector = arbitrary_run(config, probing::quarters(), {Scheme::dop853, {0.5, 1}});
        return probing::derivatives(device, config, {"a", "x"}, {.method = config.solver, .run = &corrector});
      }};
}

void add_lattices(const std::string& precision, std::vector<Probe>& all) {
  // Between them, these grids use every pass of the transform.
  for (const int size : {15, 16, 22, 60}) {
    all.push_back(
        integration(fmt::format("kuramoto_sivashinsky of {}", size),
                    parse_config(R"({"system": {"name": "kuramoto_sivashinsky"}})",
                                 {precision, fmt::format("system.size={}", size), "corrector.hidden=[7]",
                                  "initial.warm_up=1", fmt::format("corrector.align={}", size != 22)}),
                    true));
  }
  for (const char* const hidden : {"[]", "[7]"}) {
    all.push_back(
        integration(fmt::format("a band, with hidden layers {}", hidden),
                    parse_config(R"({"system": {"name": "spring_chain"}, "corrector": {"skip": "banded"}})",
                                 {precision, fmt::format("corrector.hidden={}", hidden)}),
                    true));
  }
}

Probe events(const std::string& name, const Config& config) {
  return {.name = name + ", " + config.solver.text(),
          .tolerance = std::max(1e-8, tolerance_of(config)),
          .run = [=](Device& device) {
            Trace result = trace(Dynamics(device, config.simulated()), {config.solver}, config.precision,
                                 make_timeline(0, 1, 0.25, 0.25),
                                 Source(config, Stream::simulation, ragged).all(device));
            result.values.insert(result.values.end(), result.summaries.begin(), result.summaries.end());
            return result.values;
          }};
}

/// Stiff cells in a ring. If it is `dosed`, one gets a dose, and another when its neighbour has filled.
Config ring(int cells, bool dosed = true) {
  Json system = {
      {"parameters", {{"rate", {{"uniform", {50, 100}}}}}},
      {"events",
       Json::parse(
           R"([{"at": 0.3, "set": {"u0": "u0 + 1"}}, {"when": "u1 > 0.15", "set": {"u5": "u5 + 1"}}])")}};
  if (!dosed) system.erase("events");
  Json initial;
  for (int i = 0; i < cells; ++i) {
    const std::string name = fmt::format("u{}", i);
    system["states"].push_back(name);
    system["equations"][name] = fmt::format("rate*(u{} - {}) - {}^2", (i + cells - 1) % cells, name, name);
    initial[name] = 0.1;
  }
  return read_config(
      {{"system", system},
       {"initial", initial},
       {"solver", {{"scheme", "rodas5p"}, {"rtol", 1e-9}}},
       {"simulate", dosed ? Json::parse(R"({"summaries": {"area": {"integral": "u2"}}})") : Json::object()}});
}

/// For `ring`.
Probe frozen_steps(const Config& config) {
  return {.name = "a ring on a frozen grid", .tolerance = 1e-10, .run = [=](Device& device) {
            const Timeline timeline = make_timeline(0, 1, 0.5, 0.5);
            RunCorrector corrector{.axes = {{.row = config.system.dimension(), .lowest = 50, .highest = 100}},
                                   .features = 1,
                                   .initial = config.initial,
                                   .elapsed = timeline.all_elapsed(),
                                   .base = {stiff_scheme, {0.1, 0.4, 1}},
                                   .planes = {},
                                   .sides = {},
                                   .pieces = {}};
            corrector.pieces = {arbitrary_piece(1, 2, corrector.rows(config.system))};
            return trace(Dynamics(device, config.system), {.method = config.solver, .run = &corrector},
                         config.precision, timeline, Source(config, Stream::simulation, ragged).all(device))
                .values;
          }};
}

/// Too large for a thread's registers, so that a GPU keeps their arrays in shared memory or in a workspace.
void add_large_systems(std::vector<Probe>& all) {
  all.push_back(integration(
      "spring_chain of 24 in a workspace",
      parse_config(
          R"({"system": {"name": "spring_chain", "size": 24, "parameters": {"k3": {"uniform": [3, 4]}}},
                                "corrector": {"hidden": [], "skip": "state"}, "precision": "float64"})"),
      true));
  all.push_back(adaptive(
      "pendulum of 10",
      parse_config(
          R"({"system": {"name": "pendulum", "size": 10}, "solver": {"scheme": "tsit5", "rtol": 1e-5}, "precision": "float32"})")));
  all.push_back(events("a ring with events", ring(14)));
  all.push_back(adaptive(
      "spring_chain of 200 in a workspace",
      parse_config(
          R"({"system": {"name": "spring_chain", "size": 200}, "solver": {"scheme": "dop853", "rtol": 1e-3}, "precision": "float64"})"),
      5));
  all.push_back(frozen_steps(ring(16, false)));
}

void add_builtin(const std::string& name, const std::string& system, std::vector<Probe>& all) {
  const auto config_with = [&](const Settings& settings) {
    return parse_config("{\"system\": " + system + "}", settings);
  };
  const Config defaults = config_with({});
  all.push_back({name + ", sampling and energy", 1e-13, [=](Device& device) {
                   Values inputs = Source(defaults, Stream::training, ragged).all(device);
                   const Values energies = Dynamics(device, defaults.system).energies(inputs);
                   inputs.insert(inputs.end(), energies.begin(), energies.end());
                   return inputs;
                 }});
  for (const Scheme scheme : schemes_for(defaults.system)) {
    if (defaults.system.dimension() > 8 && facts_of(scheme).stages > 4)
      continue;  // slow to compile at run time
    for (const std::string_view precision : precision_names) {
      const Config config = config_with({fmt::format("solver.scheme={}", name_of(scheme)),
                                         fmt::format("precision={}", precision), "solver.substeps=2"});
      for (const bool corrected : {false, true}) all.push_back(integration(name, config, corrected));
    }
  }
}

Probe training(const std::string& name, double tolerance, const Settings& settings) {
  return {
      .name = "training, " + name, .tolerance = tolerance, .run = [=](Device& device) {
        const Config config = parse_config(elastic, settings);
        Values losses;
        for (const Losses& round : train(Dynamics(device, config.system), config, {.measure = false}).history)
          losses.insert(losses.end(), {round.training, round.validation});
        return losses;
      }};
}

}  // namespace

std::vector<Probe> probes() {
  std::vector<Probe> all;
  add_builtin("elastic_pendulum", R"({"name": "elastic_pendulum"})", all);
  add_builtin("henon_heiles", R"({"name": "henon_heiles"})", all);
  add_builtin("pendulum of 1", R"({"name": "pendulum", "size": 1})", all);
  add_builtin("pendulum of 2", R"({"name": "pendulum"})", all);
  add_builtin("spring_chain", R"({"name": "spring_chain"})", all);
  for (const Precision precision : {Precision::float32, Precision::float64}) {
    const std::string setting = fmt::format("precision={}", name_of(precision));
    all.push_back(
        integration("wide gated network",
                    parse_config(elastic, {setting, "corrector.hidden=[801]", "corrector.gate=true"}), true));
    all.push_back(integration(
        "GEMM route", parse_config(elastic, {setting, "corrector.hidden=[9, 5]", "corrector.gate=true"}),
        true, Route::gemm));
    all.push_back(excursions(parse_config(elastic, {setting})));
    all.push_back(events(fmt::format("a slow threshold, {}", name_of(precision)),
                         parse_config(slow_threshold, {setting})));
    add_lattices(setting, all);
    all.push_back(integration("compiled equations", parse_config(forced, {setting}), true));
    const double tolerance = precision == Precision::float32 ? 1e-4 : 1e-9;
    // One batch, so that the two back ends' different shuffles do not matter.
    all.push_back(training(fmt::format("Adam, {}", name_of(precision)), tolerance,
                           {setting, "train.optimizer=adam", "train.epochs=4", "train.learning_rate=0.03",
                            "corrector.hidden=[19, 5]"}));
  }
  all.push_back(training("Levenberg-Marquardt", 1e-5,
                         {"corrector.hidden=[3]", "corrector.skip=state", "corrector.gate=true",
                          "train.iterations=3", "train.ridge=1e-8"}));
  all.push_back(
      adaptive("elastic_pendulum", parse_config(elastic, {R"(solver={"scheme": "rodas5p", "rtol": 1e-8})"})));
  all.push_back(adaptive("compiled equations", parse_config(forced, {R"(solver={"rtol": 1e-9})"})));
  all.push_back(
      adaptive("compiled equations",
               parse_config(forced, {R"(solver={"scheme": "rodas5p", "rtol": 1e-5})", "precision=float32"})));
  for (const char* const solver : {R"({"rtol": 1e-10})", R"({"step": 0.05})"})
    all.push_back(events("events and summaries",
                         parse_config(with_events, {"precision=float64", std::string("solver=") + solver})));
  all.push_back(events("a slide and a pulse", parse_config(switched)));
  add_large_systems(all);
  const Config wide = parse_config(forced, {R"(solver={"rtol": 1e-9})"});
  for (const FrozenGrid& base :
       {FrozenGrid{}, FrozenGrid{Scheme::dop853, {0.3, 0.6, 1}}, FrozenGrid{stiff_scheme, {0.4, 1}}})
    all.push_back(whole_run(wide, base));
  all.push_back(whole_run(
      parse_config(forced, {R"(solver={"scheme": "rodas5p", "rtol": 1e-5})", "precision=float32"}), {}));
  all.push_back(whole_run_derivatives(wide));
  all.push_back(whole_run_derivatives(
      parse_config(forced, {R"(solver={"scheme": "tsit5", "rtol": 1e-5})", "precision=float32"})));
  probing::add_derivatives(all);
  probing::add_fitting(all);
  probing::add_own_data(all);
  probing::add_bookkeeping(all);
  return all;
}

double disagreement(const Probe& probe, Device& trusted, Device& tested) {
  const Values expected = probe.run(trusted);
  const Values actual = probe.run(tested);
  if (expected.empty() || expected.size() != actual.size()) return infinity;
  double largest = 0;
  double gap = 0;
  for (std::size_t i = 0; i < expected.size(); ++i) {
    if (!std::isfinite(expected[i]) || !std::isfinite(actual[i])) return infinity;
    largest = std::max(largest, std::abs(expected[i]));
    gap = std::max(gap, std::abs(expected[i] - actual[i]));
  }
  return largest > 0 ? gap / largest : infinity;
}

}  // namespace neurvec::detail

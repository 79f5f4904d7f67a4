// Error against run time for neurvec and its peers, on the same CPU threads, precision and initial states.
#include <algorithm>
#include <cmath>

#include <neurvec/bench/native/native.hpp>
#include <neurvec/bench/peers/python.hpp>
#include <neurvec/bench/race.hpp>
#include <neurvec/host/solver/source.hpp>
#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail {
namespace {

struct Workload {
  const char* example;
  Precision precision;
  Index trajectories;
  std::vector<double> targets;
  /// Fixed-step schemes take these numbers of steps.
  std::vector<Index> steps;
  /// Changes to the example's corrector that are worth a point of their own.
  std::vector<std::pair<const char*, Settings>> correctors;
};

struct Race {
  const Bench& bench;
  const Workload& workload;
  const Config& config;
  const TestEnsemble& ensemble;
  std::vector<Point> points = {};

  int threads() const { return ensemble.dynamics.device().facts().pipelines; }
  Matrix<const double> inputs() const {
    return dense(ensemble.inputs.data(), config.system.inputs(), workload.trajectories);
  }
  Matrix<const double> truth() const {
    return dense(ensemble.truth.last().data, config.system.dimension(), workload.trajectories);
  }

  /// Whether a method should go on to its next, more accurate setting.
  bool add(const Point& point) {
    points.push_back(point);
    return !(point.error <= workload.targets.back()) || workload.precision == Precision::float32;
  }

  bool add_ours(const std::string& method, const Solver& solver, double compile_seconds = 0) {
    const double mse = ensemble.error_of(solver);
    return add({.peer = "neurvec",
                .method = method,
                .setting = std::round(ensemble.times.duration / solver.method.step),
                .error = mse,
                .seconds = best_time(Timer(ensemble.dynamics, solver, ensemble.precision, 0,
                                           ensemble.times.duration, ensemble.inputs),
                                     0.1),
                .compile_seconds = compile_seconds});
  }

  void run_ours() {
    for (const Scheme scheme : {Scheme::rk4, Scheme::tsit5, Scheme::dop853}) {
      for (const Index steps : workload.steps) {
        if (!add_ours(std::string(name_of(scheme)),
                      {{scheme, ensemble.times.duration / static_cast<double>(steps)}}))
          break;
      }
    }
    for (const auto& [example, settings] : workload.correctors) {
      const CachedModel cached = bench.model(bench.example(example, settings));
      add_ours("corrected " + cached.model.solver.text(), cached.model.corrected(), cached.training_seconds);
    }
  }

  void run_odeint() {
    const std::vector<double> coefficients = config.system.coefficients();
    std::vector<double> ends(truth().rows * truth().columns);
    const std::array names = {"rk4", "fehlberg78", "adaptive dopri5", "adaptive fehlberg78",
                              "rk4", "fehlberg78"};
    const std::vector<double> tolerances = workload.precision == Precision::float32
                                               ? std::vector{1e-3, 1e-4, 1e-5, 1e-6}
                                               : std::vector{1e-3, 1e-5, 1e-7, 1e-9, 1e-11};
    const auto solve = load_native(ensemble.dynamics.device()).odeint;
    for (int method = 0; method < std::ssize(names); ++method) {
      const bool packed = static_cast<OdeintMethod>(method) >= OdeintMethod::packed_rk4;
      for (const double setting : method < 2 || packed ? converted<double>(workload.steps) : tolerances) {
        double best = infinity;
        for (const Stopwatch budget; budget.seconds() < 0.1;) {
          const Stopwatch clock;
          solve({.system = config.system.name(),
                 .coefficients = coefficients.data(),
                 .precision = ensemble.precision,
                 .method = static_cast<OdeintMethod>(method),
                 .setting = setting,
                 .duration = ensemble.times.duration,
                 .threads = threads(),
                 .inputs = inputs(),
                 .ends = dense(ends.data(), truth().rows, truth().columns)});
          best = std::min(best, clock.seconds());
        }
        if (!add({.peer = packed ? "odeint, packs" : "Boost.odeint",
                  .method = names[method],
                  .setting = setting,
                  .error = mean_squared_error(dense<const double>(ends.data(), truth().rows, truth().columns),
                                              truth()),
                  .seconds = best}))
          break;
      }
    }
  }

  void run_python(const std::string& peer) {
    const Json job = {{"system", workload.example},
                      {"coefficients", config.system.coefficients()},
                      {"precision", name_of(ensemble.precision)},
                      {"duration", ensemble.times.duration},
                      {"threads", threads()},
                      {"steps", workload.steps},
                      {"goal", workload.targets.back()}};
    for (const Json& row : run_python_peer(bench, "race_" + peer + ".py", job, inputs(), truth())) {
      add({.peer = peer,
           .method = row["method"].get<std::string>(),
           .setting = row["setting"].get<double>(),
           .error = row["mse"].is_null() ? infinity : row["mse"].get<double>(),
           .seconds = row["seconds"].get<double>(),
           .compile_seconds = row["compile_seconds"].get<double>()});
    }
  }
};

std::vector<Index> ladder(Index first, Index last) {
  std::vector<Index> steps = {first};
  while (steps.back() < last) steps.push_back(std::min(last, steps.back() * 8 / 5));
  return steps;
}

}  // namespace

void peers_suite(Bench& bench) {
  const Precision wide = Precision::float64;
  const std::vector<Workload> workloads = {
      {.example = "spring_chain",
       .precision = wide,
       .trajectories = 1024,
       .targets = {1e-6, 1e-12},
       .steps = ladder(30, 6000),
       .correctors = {{"spring_chain", {"solver.scheme=euler", "solver.step=1"}}}},
      {.example = "henon_heiles",
       .precision = wide,
       .trajectories = 4096,
       .targets = {1e-6, 1e-12},
       .steps = ladder(30, 6000),
       .correctors = {{"henon_heiles", {}}}},
      {.example = "double_pendulum",
       .precision = wide,
       .trajectories = 2048,
       .targets = {1e-6, 1e-12},
       .steps = ladder(12, 3000),
       .correctors = {{"double_pendulum", {}}}},
      {.example = "elastic_pendulum",
       .precision = wide,
       .trajectories = 2048,
       .targets = {1e-6, 1e-12},
       .steps = ladder(12, 3000),
       .correctors = {{"elastic_pendulum", {}},
                      {"elastic_pendulum_long_step", {}},
                      {"elastic_pendulum_long_step", {"solver.substeps=2"}}}},
      {.example = "lorenz_sweep",
       .precision = Precision::float32,
       .trajectories = 16384,
       .targets = {1e-9},
       .steps = {6, 10, 16, 25, 40, 64, 100, 160, 250, 1000},
       .correctors = {}}};
  const std::vector<std::string> peers = {"Boost.odeint", "diffrax", "heyoka", "odeint, packs"};
  ResultTable summary{.name = "peers",
                      .caption =
                          "Microseconds per trajectory to reach an MSE, by each program's best method, "
                          "interpolated between its "
                          "settings. Float64, but float32 for Lorenz.",
                      .columns = {"workload", "MSE", "neurvec", "by", peers[0], peers[1], peers[2], peers[3],
                                  "fastest peer over neurvec"}};
  ResultTable lorenz{.name = "peers_lorenz",
                     .caption = "The Lorenz ensemble at the common step of 0.001, in float32.",
                     .columns = {"program", "method", "microseconds per trajectory", "MSE"}};
  ResultTable compiles{
      .name = "peers_preparation",
      .caption =
          "The longest preparation, which the times above leave out: training for neurvec, and "
          "compiling for the others. In seconds.",
      .columns = {"workload", "neurvec", peers[1], peers[2]}};
  ResultTable curves{
      .name = "peers_curves",
      .caption = "",
      .columns = {"workload", "peer", "method", "setting", "mse", "microseconds", "preparation_seconds"}};
  Device& cpu = device_of(bench.cpu);
  for (const Workload& workload : workloads) {
    bench.note(workload.example);
    const Config config = bench.example(workload.example);
    const Dynamics dynamics = dynamics_of(bench.cpu, config.system);
    const double duration = config.evaluate.duration;
    const std::vector<double> inputs = Source(config, Stream::evaluation, workload.trajectories).all(cpu);
    const Trace truth =
        accurate_trace(dynamics, {Scheme::dop853, 0.005}, make_timeline(0, duration, duration), inputs);
    const SimulateSettings times{.duration = duration};
    const TestEnsemble ensemble{.dynamics = dynamics,
                                .precision = workload.precision,
                                .times = times,
                                .interval = duration,
                                .inputs = inputs,
                                .truth = truth};
    Race race{.bench = bench, .workload = workload, .config = config, .ensemble = ensemble};
    race.run_ours();
    race.run_odeint();
    race.run_python(peers[1]);
    race.run_python(peers[2]);

    const double scale = 1e6 / static_cast<double>(workload.trajectories);
    for (const double target : workload.targets) {
      const Point ours = fastest(race.points, "neurvec", target);
      require_accurate("neurvec's least MSE", ours.error, target);
      summary.add(
          {workload.example, target, scale * ours.seconds, ours.method.substr(0, ours.method.find(' '))});
      double least = infinity;
      for (const std::string& peer : peers) {
        const double seconds = fastest(race.points, peer, target).seconds;
        summary.rows.back().push_back(seconds < infinity ? Json(scale * seconds) : Json());
        least = std::min(least, seconds);
      }
      summary.rows.back().emplace_back(least / ours.seconds);
    }
    compiles.add({workload.example, {}, {}, {}});
    for (const Point& point : race.points) {
      curves.add({workload.example, point.peer, point.method, point.setting, point.error,
                  scale * point.seconds, point.compile_seconds});
      if (!config.system.builtin() && point.setting == 1000)
        lorenz.add({point.peer, point.method, scale * point.seconds, point.error});
      const auto column =
          std::find(compiles.columns.begin(), compiles.columns.end(), point.peer) - compiles.columns.begin();
      if (point.compile_seconds > 0)
        compiles.rows.back().at(column) =
            std::max(compiles.rows.back().at(column), Json(point.compile_seconds));
    }
  }
  for (const ResultTable& table : {summary, lorenz, compiles, curves}) bench.report(table);
}

}  // namespace neurvec::detail

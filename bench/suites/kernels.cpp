// The CPU kernels, each as a ratio of two things timed in turns.
#include <algorithm>
#include <functional>

#include <neurvec/bench/bench.hpp>
#include <neurvec/bench/native/native.hpp>
#include <neurvec/host/solver/source.hpp>

namespace neurvec::detail {
namespace {

/// So many that only the budget ends the timing.
constexpr int many_rounds = 1000;

/// Seconds per trajectory and step.
Timed clocked(const Dynamics& dynamics, const Config& config, const Solver& solver, Index count, int steps) {
  const Timer timer(dynamics, solver, config.precision, 0, steps * solver.method.step,
                    Source(config, Stream::evaluation, count).all(dynamics.device()));
  return [timer, work = static_cast<double>(count) * steps] { return timer() / work; };
}

constexpr Method fine_rk4{Scheme::rk4, 0.001};

void against_odeint(Bench& bench, const Context& single) {
  Device& cpu = device_of(single);
  constexpr Index count = 32;
  constexpr int steps = 1000;
  ResultTable table{.name = "kernels_odeint",
                    .caption = "RK4 on one thread, in nanoseconds per trajectory and step.",
                    .columns = {"system", "precision", "Boost.odeint", "odeint, packs", "fused", "ratio",
                                "ratio to packs"}};
  for (const char* const name : {"henon_heiles", "elastic_pendulum", "double_pendulum"}) {
    for (const std::string_view precision : precision_names) {
      const Config config = bench.example(name, {"precision=" + std::string(precision)});
      const Dynamics dynamics = dynamics_of(single, config.system);
      const std::vector<double> inputs = Source(config, Stream::evaluation, count).all(cpu);
      std::vector<double> ends(inputs.size());
      const auto odeint = [&, run = load_native(cpu).odeint](OdeintMethod method) {
        const Stopwatch clock;
        run({.system = config.system.name(),
             .coefficients = nullptr,
             .precision = config.precision,
             .method = method,
             .setting = steps,
             .duration = 1,
             .threads = 1,
             .inputs = dense(inputs.data(), 4, count),
             .ends = dense(ends.data(), 4, count)});
        return clock.seconds() / (count * steps);
      };
      const Trace ours =
          trace(dynamics, {fine_rk4}, config.precision, make_timeline(0, 1, fine_rk4.step), inputs);
      std::vector<Timed> runs;
      for (const OdeintMethod method : {OdeintMethod::rk4, OdeintMethod::packed_rk4}) {
        std::fill(ends.begin(), ends.end(), 0);
        runs.emplace_back([&, method] { return odeint(method); })();
        require_accurate("the MSE from Boost.odeint",
                         mean_squared_error(ours.last(), dense<const double>(ends.data(), 4, count)),
                         config.precision == Precision::float32 ? 1e-8 : 1e-24);
      }
      runs.push_back(clocked(dynamics, config, {fine_rk4}, 8 * count, steps));
      const std::vector<double> seconds = best_times(runs, 3, many_rounds);
      table.add({name, precision, 1e9 * seconds[0], 1e9 * seconds[1], 1e9 * seconds[2],
                 seconds[0] / seconds[2], seconds[1] / seconds[2]});
    }
  }
  bench.report(table);
}

void against_peak(Bench& bench, const Context& single) {
  Device& cpu = device_of(single);
  ResultTable table{
      .name = "kernels_peak",
      .caption =
          "Shares of one core's measured float32 multiply-add peak. A step is counted by its arithmetic "
          "instructions; the network by its 2d + 2 multiply-adds "
          "for each unit, without the division and four other instructions that each unit also needs.",
      .columns = {"kernel", "operations", "ns", "peak, G/s", "share of peak, %"}};
  const Timed peak = [measure = load_native(cpu).multiply_adds] { return 1 / measure(); };
  const auto add = [&](const char* name, int operations, double seconds, double peak_seconds) {
    table.add(
        {name, operations, 1e9 * seconds, 1e-9 / peak_seconds, 100 * operations * peak_seconds / seconds});
  };
  const Config wide = bench.recipe("elastic_pendulum", {"train.samples=2000", "train.trajectories=2000",
                                                        "train.duration=1", "train.epochs=1"});
  const Dynamics elastic = dynamics_of(single, wide.system);
  const TrainedModel model = bench.model(wide).model;
  Solver by_gemm = model.corrected();
  by_gemm.route = Route::gemm;
  const std::vector<double> inputs = Source(wide, Stream::evaluation, 64).all(cpu);
  const auto run = [&](const Solver& solver) {
    return trace(elastic, solver, wide.precision, make_timeline(0, 1, 0.1), inputs);
  };
  require_accurate("the MSE between the two routes", error_curve(run(model.corrected()), run(by_gemm)).back(),
                   1e-9);
  std::vector<double> seconds = best_times({clocked(elastic, wide, model.corrected(), 128, 10),
                                            clocked(elastic, wide, {wide.solver}, 128, 100), peak},
                                           6, many_rounds);
  add("network pass, width 1,024", 1024 * 10, seconds[0] - seconds[1], seconds[2]);
  for (const auto& [name, example, operations] :
       {std::tuple{"Hénon-Heiles RK4 step", "henon_heiles", 48},
        std::tuple{"Lorenz RK4 step", "lorenz_sweep", lorenz_operations}}) {
    const Config config = bench.example(example, {});
    const Dynamics dynamics = dynamics_of(single, config.system);
    seconds = best_times({clocked(dynamics, config, {fine_rk4}, 256, 1000), peak}, 6, many_rounds);
    add(name, operations, seconds[0], seconds[1]);
  }
  bench.report(table);
}

/// Seconds for a fixed amount of arithmetic, shared among the device's threads: how well the machine scales.
Timed multiply_adds(Device& cpu) {
  return [&cpu, work = load_native(cpu).multiply_adds, threads = cpu.workers()] {
    const Stopwatch clock;
    cpu.in_parallel(threads, [&](int /*thread*/) {
      for (int round = 0; round < 6 / threads; ++round) work();
    });
    return clock.seconds();
  };
}

void other_ratios(Bench& bench, const Context& single) {
  Device& cpu = device_of(single);
  ResultTable table{
      .name = "kernels_ratios",
      .caption = "RK4 on the elastic pendulum in float32, in nanoseconds per trajectory and step.",
      .columns = {"first", "second", "first, ns", "second, ns", "ratio"}};
  const Config builtin = bench.example("elastic_pendulum");
  const Config typed = bench.example("elastic_pendulum_equations");
  const Context pair({.device = "cpu", .threads = 2});
  const Dynamics one = dynamics_of(single, builtin.system);
  const Dynamics two = dynamics_of(pair, builtin.system);
  const Dynamics compiled = dynamics_of(single, typed.system);
  const std::vector<double> inputs = Source(builtin, Stream::evaluation, 64).all(cpu);
  const auto run = [&](const Dynamics& dynamics) {
    return trace(dynamics, {fine_rk4}, Precision::float32, make_timeline(0, 1, fine_rk4.step), inputs);
  };
  require_accurate("the MSE between typed and built-in equations",
                   error_curve(run(one), run(compiled)).back(), 1e-9);
  const std::vector<double> seconds = best_times(
      {clocked(one, builtin, {fine_rk4}, 1024, 500), clocked(two, builtin, {fine_rk4}, 1024, 500),
       clocked(compiled, typed, {fine_rk4}, 1024, 500), multiply_adds(cpu), multiply_adds(device_of(pair))},
      8, many_rounds);
  table.add({"one thread", "two threads", 1e9 * seconds[0], 1e9 * seconds[1], seconds[0] / seconds[1]});
  table.add({"multiply-adds alone, one thread", "two threads", {}, {}, seconds[3] / seconds[4]});
  table.add({"typed as equations", "built in", 1e9 * seconds[2], 1e9 * seconds[0], seconds[2] / seconds[0]});
  bench.report(table);
}

}  // namespace

void kernels_suite(Bench& bench) {
  const Context single({.device = "cpu", .threads = 1});
  against_odeint(bench, single);
  against_peak(bench, single);
  other_ratios(bench, single);
}

}  // namespace neurvec::detail

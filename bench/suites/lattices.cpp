// How the cost of a step grows with a lattice: the banded skip on the chain, and Kuramoto-Sivashinsky's
// transforms.
#include <fmt/core.h>

#include <neurvec/bench/bench.hpp>
#include <neurvec/host/solver/source.hpp>

namespace neurvec::detail {
namespace {

std::vector<Json> race_chain(const Bench& bench, int states) {
  const Config config = bench.example("long_chain", {fmt::format("system.size={}", states / 2)});
  const TrainingReport training = bench.context.train(Access::wrap(config));
  const TrainedModel& model = Access::open(training.model);
  const Dynamics dynamics = dynamics_of(bench.context, config.system);
  const std::vector<double> inputs =
      Source(config, Stream::evaluation, bench.full ? 10500 : 128).all(bench.device());
  const double duration = config.simulate.duration;
  const auto ends = [&](const Solver& solver) {
    return trace(dynamics, solver, config.precision, ends_timeline(0, duration, solver.method), inputs);
  };
  const Trace truth = ends({{Scheme::dop853, 0.01}});
  const auto error_of = [&](const Solver& solver) {
    return mean_squared_error(ends(solver).last(), truth.last());
  };

  const Method fine{Scheme::rk4, 0.001};
  const double fine_error = error_of({fine});
  const double error = error_of(model.corrected());
  require_accurate("the corrected MSE", error, fine_error);
  Method best{Scheme::dop853, duration / 50};
  for (int steps = 50; !(error_of({best}) <= fine_error); steps += steps / 16) best.step = duration / steps;
  std::vector<Timed> timers;
  for (const Solver& solver : {model.corrected(), Solver{fine}, Solver{best}})
    timers.emplace_back(Timer(dynamics, solver, config.precision, 0, duration, inputs));
  const std::vector<double> seconds = best_times(timers, 6);
  return {states,
          Json::parse(training.json)["seconds"],
          static_cast<double>(model.network.band.weights.size()) / states,
          fine_error,
          error,
          seconds[1] / seconds[0],
          seconds[2] / seconds[0]};
}

ResultTable flame_grids(const Bench& bench) {
  ResultTable table{.name = "lattices_grids",
                    .caption =
                        "Nanoseconds for one plain step of one Kuramoto-Sivashinsky trajectory, on a grid "
                        "and on eight times that grid.",
                    .columns = {"precision", "grid", "ns", "8 × grid, ns", "ratio"}};
  constexpr Index count = 1024;
  constexpr int steps = 20;
  for (const std::string_view precision : precision_names) {
    for (const int grid : {16, 48, 64, 100, 128}) {
      std::vector<Dynamics> systems;
      systems.reserve(2);
      std::vector<Timed> timers;
      for (const int size : {grid, 8 * grid}) {
        const Config config = bench.example(
            "kuramoto_sivashinsky",
            {fmt::format("system.size={}", size), fmt::format("system.parameters.length={}", 0.45 * size),
             fmt::format("precision={}", precision), R"(solver={"step": 0.25})", "initial.warm_up=0"});
        systems.push_back(dynamics_of(bench.context, config.system));
        timers.emplace_back(Timer(systems.back(), {config.solver}, config.precision, 0,
                                  steps * config.solver.step,
                                  Source(config, Stream::evaluation, count).all(bench.device())));
      }
      const std::vector<double> seconds = best_times(timers, 1);
      table.add({precision, grid, 1e9 * seconds[0] / (count * steps), 1e9 * seconds[1] / (count * steps),
                 seconds[1] / seconds[0]});
    }
  }
  return table;
}

}  // namespace

void lattices_suite(Bench& bench) {
  ResultTable chains{.name = "lattices",
                     .caption =
                         "The banded skip of `examples/long_chain.json` at T = 20, in float64. The fine step "
                         "is RK4 at 0.001. DOP853 has the longest fixed step that is as accurate as that.",
                     .columns = {"states", "training, s", "weights in a row", "fine MSE", "corrected MSE",
                                 "speedup over fine", "over DOP853"}};
  for (const int states : {300, 1000, 4000}) chains.add(race_chain(bench, states));
  for (const ResultTable& table : {chains, flame_grids(bench)}) bench.report(table);
}

}  // namespace neurvec::detail

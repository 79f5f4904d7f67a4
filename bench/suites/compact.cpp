#include <fmt/format.h>

#include <neurvec/bench/bench.hpp>

namespace neurvec::detail {
namespace {

struct Row {
  const char* example;
  Settings settings;
};

Json baseline_speedup(const Evaluation& evaluation) {
  if (!evaluation.best_plain) return {};
  const PlainChoice& baseline = *evaluation.best_plain;
  return fmt::format("{:.2f} ({}{})", baseline.seconds / evaluation.corrected.seconds,
                     name_of(baseline.method.scheme), evaluation.best_plain_is_as_accurate ? "" : "*");
}

}  // namespace

void compact_suite(Bench& bench) {
  const std::vector<Row> rows = {{"elastic_pendulum", {}},
                                 {"double_pendulum", {}},
                                 {"henon_heiles", {}},
                                 {"spring_chain", {}},
                                 {"spring_chain", {"solver.scheme=euler"}},
                                 {"elastic_pendulum_long_step", {}},
                                 {"elastic_pendulum_long_step", {"corrector.hidden=[16]"}},
                                 {"double_pendulum",
                                  {"solver.step=0.5", "solver.substeps=4", "corrector.hidden=[48]",
                                   "train.duration=8.5", "train.iterations=400"}},
                                 {"spring_chain", {"solver.scheme=euler", "solver.step=1"}},
                                 {"sir_sweep", {}}};
  ResultTable table{.name = "compact",
                    .caption =
                        "The compact corrector on unseen states. The fine step is fused RK4 at 0.001 (0.04 "
                        "for SIR). The last "
                        "two columns are speedups over the fastest plain "
                        "scheme that is as accurate; * marks one that never got there, and is the closest.",
                    .columns = {"example", "solver", "units", "T", "training, s", "coarse MSE", "float64 MSE",
                                "float32 MSE", "fine float32 MSE", "speedup over fine, float32",
                                "over plain, float32", "over plain, float64"}};
  for (const Row& row : rows) {
    Config config = bench.example(row.example, row.settings);
    config.precision = Precision::float32;
    const Evaluation single = bench.judge(config, {});
    config.precision = Precision::float64;
    const Evaluation wide = bench.judge(config, {});
    require_accurate(std::string(row.example) + "'s corrected MSE", wide.corrected.mse.back(),
                     wide.coarse.mse.back() / 100);
    const Method& solver = config.solver;
    table.add(
        {row.example, fmt::format("{}, {:g} × {}", name_of(solver.scheme), solver.step, solver.substeps),
         config.network_shape().last_width(), config.evaluate.duration, bench.model(config).training_seconds,
         wide.coarse.mse.back(), wide.corrected.mse.back(), single.corrected.mse.back(),
         single.fine.mse.back(), single.fine.seconds / single.corrected.seconds, baseline_speedup(single),
         baseline_speedup(wide)});
  }
  bench.report(table);
}

}  // namespace neurvec::detail

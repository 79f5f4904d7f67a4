// The paper's tables S1 and S2.
#include <fmt/core.h>

#include <array>

#include <neurvec/bench/bench.hpp>
#include <neurvec/bench/significance.hpp>
#include <neurvec/host/solver/source.hpp>

namespace neurvec::detail {
namespace {

enum Entrant : unsigned char { coarse, fine, wide, compact, baseline, entrant_count };
constexpr std::array<const char*, entrant_count> entrant_names = {"coarse", "fine", "paper's network",
                                                                  "compact", "best plain"};

/// As in the paper, the test set is timed in 70 batches.
std::array<Moments, entrant_count> time_batches(const Bench& bench, const PaperCase& row,
                                                const Config& config,
                                                const std::array<Solver, entrant_count>& solvers) {
  constexpr Index batches = 70;
  const Index size =
      load_config(Bench::shared_file("examples/paper/" + row.recipe + ".json")).evaluate.trajectories /
      batches;
  const Dynamics dynamics = dynamics_of(bench.context, config.system);
  const Source source(config, Stream::evaluation, batches * size);
  const Buffer<double> inputs(bench.device(), config.system.inputs(), size);
  std::array<Moments, entrant_count> seconds{};
  for (Index batch = 0; batch < batches; ++batch) {
    source.load(bench.device(), inputs.view(), batch * size);
    for (int entrant = 0; entrant < entrant_count; ++entrant) {
      const Timer timer(dynamics, solvers[entrant], config.precision, 0, config.evaluate.duration,
                        download(bench.device(), inputs.view()));
      if (entrant != fine) timer();  // a short run would otherwise be mostly its first touch of memory
      const double taken = timer();
      seconds[entrant] =
          merge(seconds[entrant], {.count = 1, .mean = taken, .squares = 0, .min = taken, .max = taken});
    }
  }
  return seconds;
}

}  // namespace

void speedup_suite(Bench& bench) {
  ResultTable summary{
      .name = "speedup",
      .caption =
          "Speedups over the same scheme at step 0.001, in float32, with the MSE at the paper's "
          "evaluation time. Epsilon is the network's time over the scheme's. The last "
          "column is the compact corrector against the fastest plain scheme that is as accurate, "
          "or (*) that came closest.",
      .columns = {"case", "paper", "paper's epsilon", "fine MSE", "ours, paper's network", "its epsilon",
                  "its MSE", "ours, compact", "compact MSE", "best plain MSE", "at equal accuracy"}};
  ResultTable times{.name = "speedup_times",
                    .caption = "Table S1: time for a batch, over 70 batches.",
                    .columns = {"case", "solver", "paper, s", "mean, ms", "deviation, ms"}};
  ResultTable tests{.name = "speedup_tests",
                    .caption = "Table S2: the fine step's times against each other solver's.",
                    .columns = {"case", "solver", "t", "Student's p", "Welch's p"}};
  for (const PaperCase& row : paper_cases()) {
    const Config paper = bench.recipe(row.recipe);
    const Config small = bench.compact(row);
    const Evaluation by_paper = bench.judge(paper);
    const Evaluation by_small = bench.judge(small, {});
    require_accurate(row.label + ": the MSE with the paper's network", by_paper.corrected.mse.back(),
                     by_paper.coarse.mse.back());
    require_accurate(row.label + ": the MSE with the compact corrector", by_small.corrected.mse.back(),
                     by_small.coarse.mse.back() / 1000);
    const PlainChoice plain =
        by_small.best_plain.value_or(PlainChoice{paper.evaluate.fine, by_small.fine.mse.back()});
    const TrainedModel paper_model = bench.model(paper).model;
    const TrainedModel small_model = bench.model(small).model;
    const auto seconds = time_batches(bench, row, paper,
                                      {Solver{paper.solver},
                                       {paper.evaluate.fine.spanning(paper.solver.step)},
                                       paper_model.corrected(),
                                       small_model.corrected(),
                                       {plain.method}});
    summary.add({row.label, row.fine / row.corrected, row.corrected / row.coarse - 1,
                 by_paper.fine.mse.back(), seconds[fine].mean / seconds[wide].mean,
                 seconds[wide].mean / seconds[coarse].mean - 1, by_paper.corrected.mse.back(),
                 seconds[fine].mean / seconds[compact].mean, by_small.corrected.mse.back(), plain.error,
                 fmt::format("{:.2f} ({}{})", seconds[baseline].mean / seconds[compact].mean,
                             name_of(plain.method.scheme), by_small.best_plain_is_as_accurate ? "" : "*")});
    const std::array<Json, entrant_count> published = {row.coarse, row.fine, row.corrected};
    for (int entrant = 0; entrant < entrant_count; ++entrant) {
      times.add({row.label, entrant_names[entrant], published[entrant], 1e3 * seconds[entrant].mean,
                 1e3 * std::sqrt(sample_variance(seconds[entrant]))});
      if (entrant == fine || entrant == baseline) continue;
      const Significance result = compare_means(seconds[fine], seconds[entrant]);
      tests.add({row.label, entrant_names[entrant], result.statistic, result.student, result.welch});
    }
  }
  for (const ResultTable& table : {summary, times, tests}) bench.report(table);
}

}  // namespace neurvec::detail

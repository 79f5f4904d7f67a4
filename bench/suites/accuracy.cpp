#include <fmt/core.h>

#include <neurvec/bench/bench.hpp>
#include <neurvec/host/solver/source.hpp>

namespace neurvec::detail {
namespace {

struct Tables {
  ResultTable ends{
      .name = "accuracy",
      .caption = "MSE, and in brackets the mean energy drift, at the end of each run, in float32.",
      .columns = {"case", "T", "coarse", "fine", "paper's network", "compact"}};
  ResultTable curves{
      .name = "accuracy_curves", .caption = "", .columns = {"case", "solver", "t", "mse", "energy_drift"}};

  /// Returns the cell for its end.
  Json add_curve(const std::string& label, const char* solver, const Evaluation& evaluation,
                 const Score& score) {
    const bool energy = !score.energy_drift.empty();
    for (std::size_t i = 0; i < score.mse.size(); ++i)
      curves.add(
          {label, solver, evaluation.times[i], score.mse[i], energy ? Json(score.energy_drift[i]) : Json()});
    if (score.failed > 0) return fmt::format("{} blow up", score.failed);
    return fmt::format("{:.1e}{}", score.mse.back(),
                       energy ? fmt::format(" ({:.0e})", score.energy_drift.back()) : "");
  }
};

void add_case(const Bench& bench, const PaperCase& row, double duration, Tables& tables) {
  Settings settings;
  if (duration > 0) settings = {fmt::format("evaluate.duration={}", duration)};
  const Evaluation paper = bench.judge(bench.recipe(row.recipe, settings));
  const Evaluation small = bench.judge(bench.compact(row, settings));
  const std::string label = row.label + (duration > 0 ? ", long" : "");
  tables.ends.add({row.label, paper.times.back(), tables.add_curve(label, "coarse", paper, paper.coarse),
                   tables.add_curve(label, "fine", paper, paper.fine),
                   tables.add_curve(label, "paper's network", paper, paper.corrected),
                   tables.add_curve(label, "compact", small, small.corrected)});
}

void add_spectral(const Bench& bench, Tables& tables) {
  for (const auto& [substeps, duration] : {std::pair{1, 50}, {1, 75}, {2, 50}, {2, 75}, {2, 100}}) {
    const Evaluation result =
        bench.judge(bench.example("kuramoto_sivashinsky", {fmt::format("solver.substeps={}", substeps),
                                                           fmt::format("evaluate.duration={}", duration)}));
    Tables unplotted;
    Tables& target = duration == 100 ? tables : unplotted;
    const std::string label = substeps == 1 ? "Kuramoto-Sivashinsky, one substep" : "Kuramoto-Sivashinsky";
    tables.ends.add({label,
                     duration,
                     target.add_curve(label, "coarse", result, result.coarse),
                     target.add_curve(label, "fine", result, result.fine),
                     {},
                     target.add_curve(label, "compact", result, result.corrected)});
  }
}

ResultTable orbits(const Bench& bench) {
  constexpr Index count = 3;
  const Config config = bench.recipe("henon_heiles");
  const Dynamics dynamics = dynamics_of(bench.context, config.system);
  const std::vector<double> inputs = Source(config, Stream::evaluation, count).all(bench.device());
  const Timeline timeline = make_timeline(0, 100, config.solver.step, config.solver.step);
  const TrainedModel paper = bench.model(config).model;
  const TrainedModel small = bench.model(bench.example("henon_heiles")).model;
  ResultTable table{.name = "accuracy_orbits", .caption = "", .columns = {"orbit", "solver", "qx", "qy"}};
  for (const auto& [name, solver] :
       {std::pair<const char*, Solver>{"fine", {config.evaluate.fine.spanning(timeline.step)}},
        {"coarse", {config.solver}},
        {"paper's network", paper.corrected()},
        {"compact", small.corrected()}}) {
    const Trace path = trace(dynamics, solver, config.precision, timeline, inputs);
    for (Index i = 0; i < count * path.frames; ++i)
      table.add({i / path.frames + 1, name, path.frame(i % path.frames)[0][i / path.frames],
                 path.frame(i % path.frames)[1][i / path.frames]});
  }
  return table;
}

}  // namespace

void accuracy_suite(Bench& bench) {
  Tables tables;
  for (const PaperCase& row : paper_cases()) {
    add_case(bench, row, 0, tables);
    if (row.compact != "spring_chain") add_case(bench, row, row.compact == "henon_heiles" ? 500 : 50, tables);
  }
  add_spectral(bench, tables);
  for (const ResultTable& table : {tables.ends, tables.curves, orbits(bench)}) bench.report(table);
}

}  // namespace neurvec::detail

#include <fmt/core.h>

#include <array>
#include <nlohmann/json.hpp>

#include <neurvec/host/evaluate/report.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

std::array<std::pair<const char*, const Score*>, 3> scores_of(const Evaluation& evaluation) {
  return {{{"coarse", &evaluation.coarse}, {"fine", &evaluation.fine}, {"corrected", &evaluation.corrected}}};
}

std::string row_text(const char* name, const std::string& method, double mse, const std::string& drift,
                     double seconds) {
  return fmt::format("{:<11} {:<36} {:>9.2e} {:>13} {:>10}\n", name, method, mse, drift,
                     duration_text(seconds));
}

}  // namespace

Json summarise(const Evaluation& evaluation) {
  Json summary = {{"precision", name_of(evaluation.precision)},
                  {"trajectories", evaluation.trajectories},
                  {"t", evaluation.times.back()},
                  {"reference", to_json(evaluation.reference)}};
  for (const auto& [name, score] : scores_of(evaluation)) {
    Json& entry = summary[name] = to_json(score->method);
    entry.update({{"mse", score->mse.back()}, {"seconds", score->seconds}, {"failed", score->failed}});
    if (!score->energy_drift.empty()) entry["energy_drift"] = score->energy_drift.back();
  }
  summary["speedup_over_fine"] = evaluation.fine.seconds / evaluation.corrected.seconds;
  if (const std::optional<PlainChoice>& baseline = evaluation.best_plain) {
    Json& entry = summary["best_plain"] = to_json(baseline->method);
    entry.update({{"mse", baseline->error},
                  {"seconds", baseline->seconds},
                  {"as_accurate", evaluation.best_plain_is_as_accurate}});
    summary["speedup_over_best_plain"] = baseline->seconds / evaluation.corrected.seconds;
  }
  summary["corrector_worse_than_none"] = evaluation.corrector_harms();
  return summary;
}

std::string curves_csv(const Evaluation& evaluation) {
  const bool energy = !evaluation.coarse.energy_drift.empty();
  std::string text = energy ? "solver,t,mse,energy_drift\n" : "solver,t,mse\n";
  for (const auto& [name, score] : scores_of(evaluation)) {
    for (std::size_t i = 0; i < evaluation.times.size(); ++i) {
      text += fmt::format("{},{},{}{}\n", name, evaluation.times[i], score->mse[i],
                          energy ? fmt::format(",{}", score->energy_drift[i]) : "");
    }
  }
  return text;
}

std::string report_text(const Evaluation& evaluation) {
  std::string text = fmt::format(
      "{} unseen trajectories in {} at t = {}, against {} in float64\n\n{:<11} {:<36} {:>9} {:>13} {:>10}\n",
      evaluation.trajectories, name_of(evaluation.precision), decimal(evaluation.times.back()),
      evaluation.reference.text(), "solver", "method", "MSE", "energy drift", "time");
  for (const auto& [name, score] : scores_of(evaluation)) {
    text += row_text(name,
                     evaluation.of_run && score == &evaluation.corrected ? "one correction for the whole run"
                                                                         : score->method.text(),
                     score->mse.back(),
                     score->energy_drift.empty() ? "-" : fmt::format("{:.2e}", score->energy_drift.back()),
                     score->seconds);
  }
  const std::optional<PlainChoice>& baseline = evaluation.best_plain;
  if (baseline)
    text += row_text("best plain", baseline->method.text(), baseline->error, "-", baseline->seconds);
  text += fmt::format("\nspeedup over the fine step: {:.3g}x\n",
                      evaluation.fine.seconds / evaluation.corrected.seconds);
  if (baseline) {
    const double ratio = baseline->seconds / evaluation.corrected.seconds;
    text += fmt::format(
        "speedup over the best plain scheme at equal accuracy: {:.3g}x{}\n", ratio,
        evaluation.best_plain_is_as_accurate ? "" : " (none reached it; this is the one that came closest)");
    if (ratio < 1 && evaluation.best_plain_is_as_accurate)
      text +=
          "The plain scheme is faster here. `neurvec tune` searches for the fastest solver of either kind.\n";
  }
  if (evaluation.corrector_harms())
    text +=
        "The corrector is worse than none: its error is above the coarse step's. Do not use this model.\n";
  for (const auto& [name, score] : scores_of(evaluation)) {
    if (score->failed > 0) text += fmt::format("{} {} trajectories blew up.\n", score->failed, name);
  }
  return text;
}

}  // namespace neurvec::detail

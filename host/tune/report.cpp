#include <fmt/core.h>

#include <cmath>
#include <nlohmann/json.hpp>

#include <neurvec/host/support/text.hpp>
#include <neurvec/host/tune/tune.hpp>

namespace neurvec::detail {
namespace {

int width_of(const Candidate& candidate) {
  if (candidate.model && candidate.model->run) return candidate.model->run->widest();
  return candidate.config.corrector.hidden.empty() ? 0 : candidate.config.corrector.hidden[0];
}

std::string skip_of(const Candidate& candidate) {
  return to_json(candidate.config.corrector).value("skip", "");
}

Json to_json(const Candidate& candidate, const Goal& goal) {
  Json entry = {{"solver", to_json(candidate.config.solver)},
                {goal.key(), goal.reported(candidate.mse)},
                {"meets_tolerance", candidate.confirmed},
                {"seconds_per_trajectory", candidate.seconds}};
  if (candidate.model)
    entry.update({{"corrector", to_json(candidate.config.corrector)},
                  {"training_seconds", candidate.training_seconds}});
  return entry;
}

}  // namespace

std::string Candidate::text() const {
  if (!model) return config.solver.text();
  if (model->run) return "one correction for the whole run, with " + model->run->text();
  return fmt::format("{}, {} units, skip {}{}", config.solver.text(), width_of(*this), skip_of(*this),
                     config.corrector.gate ? ", gated" : "");
}

std::optional<double> Tuning::payback() const {
  if (!best_plain || !best_corrected) return std::nullopt;
  const Candidate& corrected = candidates[*best_corrected];
  const double saving = candidates[*best_plain].seconds - corrected.seconds;
  if (!corrected.confirmed || saving <= 0) return std::nullopt;
  return std::ceil(corrected.training_seconds / saving);
}

Json summarise(const Tuning& tuning, const Config& config) {
  const auto entry = [&](const std::optional<int>& position) {
    return position ? to_json(tuning.candidates[*position], tuning.goal) : Json();
  };
  const std::optional<double> payback = tuning.payback();
  Json summary = {
      {"tolerance", tuning.goal.reported(tuning.goal.limit())},
      {"precision", name_of(tuning.precision)},
      {"duration", config.simulate.duration},
      {"winner", !tuning.winner ? Json() : Json(tuning.winner == tuning.best_plain ? "plain" : "corrected")},
      {"best_plain", entry(tuning.best_plain)},
      {"best_corrected", entry(tuning.best_corrected)},
      {"payback_trajectories", payback ? Json(*payback) : Json()},
      {"seconds", tuning.seconds}};
  if (!tuning.winner) summary["reason"] = tuning.obstacle;
  return summary;
}

std::string report_text(const Tuning& tuning) {
  std::string text;
  for (const auto& [name, position] :
       {std::pair{"best plain", tuning.best_plain}, std::pair{"best corrected", tuning.best_corrected}}) {
    if (!position) continue;
    const Candidate& candidate = tuning.candidates[*position];
    text += fmt::format("{:<15} {}\n{:<15} {}{}, {} per trajectory{}\n", name, candidate.text(), "",
                        tuning.goal.text(candidate.mse),
                        candidate.confirmed ? "" : " (misses the tolerance or its margin)",
                        duration_text(candidate.seconds),
                        candidate.model ? ", trained in " + duration_text(candidate.training_seconds) : "");
  }
  if (!tuning.winner)
    return text + fmt::format("No solver meets the tolerance, {}: {}.\n",
                              tuning.goal.text(tuning.goal.limit()), tuning.obstacle);
  if (tuning.winner == tuning.best_plain)
    return text +
           "\nThe plain scheme wins, and is chosen: no corrector was clearly faster, so training would not "
           "pay back.\n";
  const std::optional<double> payback = tuning.payback();
  if (!payback || !tuning.best_plain)
    return text + "\nThe corrector is chosen: no plain scheme meets the tolerance.\n";
  return text + fmt::format(
                    "\nThe corrector wins, and is chosen: {:.2f}x the best plain scheme. Its training pays "
                    "back after {:.2g} trajectories.\n",
                    tuning.candidates[*tuning.best_plain].seconds / tuning.candidates[*tuning.winner].seconds,
                    *payback);
}

std::string candidates_csv(const Tuning& tuning) {
  std::string text = fmt::format(
      "scheme,step,substeps,corrected,width,skip,gate,{},confirmed,seconds_per_trajectory,training_seconds,"
      "rtol,span\n",
      tuning.goal.key());
  for (const Candidate& candidate : tuning.candidates) {
    const Method& method = candidate.config.solver;
    const std::string corrector = candidate.model
                                      ? fmt::format("true,{},{},{}", width_of(candidate), skip_of(candidate),
                                                    candidate.config.corrector.gate)
                                      : "false,,,";
    text += fmt::format("{},{},{},{},{},{},{},{},{},{}\n", name_of(method.scheme), method.step,
                        method.substeps, corrector, tuning.goal.reported(candidate.mse), candidate.confirmed,
                        candidate.seconds, candidate.training_seconds, method.rtol,
                        !candidate.model       ? ""
                        : candidate.model->run ? "run"
                                               : "step");
  }
  return text;
}

std::string curves_csv(const Tuning& tuning) {
  std::string text = "solver,t,mse\n";
  for (const ErrorCurve& curve : tuning.curves) {
    for (std::size_t i = 0; i < curve.times.size(); ++i)
      text += fmt::format("{},{},{}\n", curve.name, curve.times[i], curve.mse[i]);
  }
  return text;
}

}  // namespace neurvec::detail

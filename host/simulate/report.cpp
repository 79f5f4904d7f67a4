#include <fmt/core.h>

#include <array>
#include <nlohmann/json.hpp>

#include <neurvec/host/simulate/report.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

std::string_view cause_name(Status cause) {
  if (cause == Status::out_of_steps) return "max_steps";
  if (cause == Status::piled_up) return "events_piled_up";
  if (cause == Status::oscillates) return "oscillates";
  if (cause == Status::grows) return "grows";
  return cause == Status::step_vanished ? "step_vanished" : "not_finite";
}

/// Those that took steps.
std::vector<std::string> schemes_used(const Simulation& simulation) {
  const StepCounts& steps = simulation.outcome.steps;
  std::vector<std::string> names = {
      std::string(name_of(simulation.method.first_scheme(simulation.precision)))};
  if (names[0] != name_of(stiff_scheme) && steps.stiff > 0) names.emplace_back(name_of(stiff_scheme));
  return names;
}

Json summarise(const Audit& audit, const Simulation& simulation) {
  constexpr std::array causes = {"", "step", "tolerance", "tolerance", "corrector", "float32", "chaos"};
  const Diagnosis& diagnosis = audit.diagnosis;
  Json summary_errors = Json::object();
  for (const SummaryError& summary : diagnosis.summaries)
    summary_errors[summary.name] = summary.relative_error;
  return {{"trajectories", audit.trajectories},
          {"against", to_json(audit.accurate)},
          {"relative_error", diagnosis.relative_error},
          {"suspects", audit.suspects},
          {"worst_error", diagnosis.worst_error},
          {"worst_trajectory", diagnosis.worst_trajectory ? Json(*diagnosis.worst_trajectory) : Json()},
          {"summary_errors", summary_errors},
          {"mse", audit.mse},
          {"expected_mse", audit.expected > 0 ? Json(audit.expected) : Json()},
          {"far_above_expected", audit.far_above_expected()},
          {"above_tolerance", simulation.above_tolerance()},
          {"wrong_because",
           diagnosis.cause != Cause::none ? Json(causes[static_cast<int>(diagnosis.cause)]) : Json()},
          {"unconfirmed", audit.unconfirmed.size()},
          {"unresolved_states", diagnosis.unresolved},
          {"seconds", audit.seconds}};
}

/// Of the equations, in the stages of the steps. The rejected steps are taken to be stiff as often as the
/// accepted.
double count_evaluations(const Simulation& simulation) {
  const Method& method = simulation.method;
  const double stages = facts_of(method.first_scheme(simulation.precision)).stages;
  if (!method.adaptive()) {
    const Index steps = simulation.timeline.steps + (simulation.timeline.remainder > 0 ? 1 : 0);
    return stages * method.substeps * static_cast<double>(steps) *
           static_cast<double>(simulation.trajectories);
  }
  const StepCounts& steps = simulation.outcome.steps;
  const double stiff =
      static_cast<double>(steps.stiff) / static_cast<double>(std::max<Index>(1, steps.accepted));
  return std::round(static_cast<double>(steps.accepted + steps.rejected) *
                    (stages + stiff * (facts_of(stiff_scheme).stages - stages)));
}

std::string steps_text(const Simulation& simulation) {
  const StepCounts& steps = simulation.outcome.steps;
  const auto mean = [&](Index count) {
    return static_cast<double>(count) / static_cast<double>(simulation.trajectories);
  };
  std::string text;
  if (simulation.method.scheme == Scheme::automatic) {
    text = fmt::format("auto chose {}", name_of(simulation.method.first_scheme(simulation.precision)));
    if (steps.stiff > 0)
      text += fmt::format(", and {} where {} of the trajectories were stiff ({:.3g}% of all steps)",
                          name_of(stiff_scheme), steps.stiff_trajectories,
                          100 * static_cast<double>(steps.stiff) / static_cast<double>(steps.accepted));
    text += "\n";
  }
  return text + fmt::format("steps: {:.1f} accepted and {:.1f} rejected per trajectory\n",
                            mean(steps.accepted), mean(steps.rejected));
}

}  // namespace

Json summarise(const Simulation& simulation) {
  Json failures = Json::array();
  for (const Failure& failure : simulation.outcome.failures) {
    failures.push_back({{"trajectory", failure.trajectory}, {"t", failure.time}});
    if (simulation.method.adaptive() || failure.cause != Status::not_finite)
      failures.back()["cause"] = cause_name(failure.cause);
  }
  Json summary = {
      {"trajectories", simulation.trajectories},     {"saved_times", simulation.timeline.frames()},
      {"precision", name_of(simulation.precision)},  {"solver", to_json(simulation.method)},
      {"corrected", simulation.corrected},           {"seconds", simulation.seconds},
      {"failed_count", simulation.outcome.failed},   {"failed", failures},
      {"stopped_count", simulation.outcome.stopped}, {"audit", nullptr}};
  if (simulation.directions > 0) {
    summary["derivatives"] = {{"directions", simulation.directions},
                              {"one_sided_count", simulation.outcome.one_sided.count},
                              {"undefined_count", simulation.outcome.undefined.count}};
  }
  if (simulation.corrected) summary["left_training_range"] = simulation.outcome.excursions;
  if (simulation.run != nullptr) {
    summary["corrector"] = summarise(*simulation.run);
    summary["plain_trajectories"] = simulation.outcome.plain;
  }
  if (const StepCounts& steps = simulation.outcome.steps; simulation.method.adaptive()) {
    summary["chosen_schemes"] = schemes_used(simulation);
    summary["steps"] = {{"accepted", steps.accepted}, {"rejected", steps.rejected}, {"stiff", steps.stiff}};
    summary["stiff_trajectories"] = steps.stiff_trajectories;
    summary["useful_lane_share"] = steps.useful_share();
  }
  if (!simulation.corrected) summary["evaluations"] = count_evaluations(simulation);
  if (simulation.audit) summary["audit"] = summarise(*simulation.audit, simulation);
  return summary;
}

std::string report_text(const Simulation& simulation) {
  const Timeline& timeline = simulation.timeline;
  const std::string solver =
      simulation.run != nullptr ? "one correction for the whole run, with " + simulation.run->text()
                                : (simulation.corrected ? "corrected " : "plain ") + simulation.method.text();
  std::string text = fmt::format("{} trajectories to t = {} by {}, in {}: {}\n", simulation.trajectories,
                                 decimal(timeline.time(timeline.frames() - 1)), solver,
                                 name_of(simulation.precision), duration_text(simulation.seconds));
  if (simulation.method.adaptive() && simulation.run == nullptr) text += steps_text(simulation);
  if (simulation.outcome.stopped > 0)
    text += fmt::format("events stopped {} of the trajectories\n", simulation.outcome.stopped);
  if (const std::optional<Audit>& audit = simulation.audit) {
    text += fmt::format(
        "audit: relative error {:.2e}, and MSE {:.2e} at the end, on {} of them, against {} ({})\n",
        audit->diagnosis.relative_error, audit->mse, audit->trajectories, audit->accurate.text(),
        duration_text(audit->seconds));
    if (const std::optional<Index> worst = audit->diagnosis.worst_trajectory;
        worst && simulation.trajectories > 1) {
      text += fmt::format(
          "audit of the worst: relative error {:.2e} in trajectory {}, of those and {} at the extremes\n",
          audit->diagnosis.worst_error, *worst, audit->suspects);
    }
    std::vector<std::string> errors;
    errors.reserve(audit->diagnosis.summaries.size());
    for (const SummaryError& summary : audit->diagnosis.summaries)
      errors.push_back(fmt::format("{} {:.1e}", printable(summary.name), summary.relative_error));
    if (!errors.empty()) text += fmt::format("audit of the summaries: {}\n", listed(errors));
  }
  if (const Outcome& outcome = simulation.outcome; simulation.run != nullptr) {
    text += fmt::format(
        "{} trajectories took plain {}: {} outside the training range, and {} where no network fits, or an "
        "event or a switch may be near\n",
        outcome.plain, simulation.method.text(), outcome.excursions, outcome.plain - outcome.excursions);
  } else if (simulation.corrected) {
    text += fmt::format("{} trajectories left the training range\n", outcome.excursions);
  }
  for (const Path& path : simulation.written) text += "wrote " + shown(path) + "\n";
  return text;
}

}  // namespace neurvec::detail

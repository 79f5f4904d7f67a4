#include <fmt/core.h>

#include <algorithm>

#include <neurvec/host/simulate/warnings.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

/// Past this amplification, the equations share the blame for an error.
constexpr double sensitive = 1e6;

std::string remedy_for_blow_ups(const Simulation& simulation) {
  const bool single = simulation.precision == Precision::float32;
  if (simulation.fail_regardless.value_or(simulation.method.adaptive() && !single)) {
    return "No step would help: the solution grows without bound there or meets a pole, or the equations "
           "leave their domain, "
           "as a root or logarithm of a negative number does. Check the equations and the initial states";
  }
  if (simulation.method.adaptive())
    return single ? "Set precision to float64, which resolves shorter steps and larger numbers"
                  : "Lower solver.rtol";
  return fmt::format("A smaller step may keep them finite{}{}",
                     single ? ", or float64 if numbers overflow" : "",
                     facts_of(simulation.method.scheme).spectral()
                         ? ""
                         : ". With solver.scheme auto, each finds its own step, stiff or not");
}

void warn_of_failures(const Simulation& simulation, const Reporter& reporter) {
  const Outcome& outcome = simulation.outcome;
  constexpr Index most_shown = 10;
  if (outcome.failed == 0) return;
  std::string examples;
  for (Index i = 0; i < std::min(outcome.failed, most_shown); ++i)
    examples += fmt::format("\n  trajectory {} {}", outcome.failures[i].trajectory,
                            failure_text(outcome.failures[i], simulation.method));
  const auto count = [&](Status cause) {
    return std::count_if(outcome.failures.begin(), outcome.failures.end(),
                         [&](const Failure& failure) { return failure.cause == cause; });
  };
  const Index exhausted = count(Status::out_of_steps);
  const Index crowded = count(Status::piled_up);
  const Index unsettled = count(Status::oscillates) + count(Status::grows);
  const Scheme scheme = simulation.method.scheme;
  std::string remedy = exhausted + crowded + unsettled < std::ssize(outcome.failures)
                           ? ". " + remedy_for_blow_ups(simulation)
                           : "";
  if (unsettled > 0)
    remedy +=
        ". Where there is no steady state, run for a finite time; if one is only slow to come, raise "
        "solver.max_steps";
  if (crowded > 0)
    remedy +=
        ". Where events pile up, as a bouncing ball's do, add one that stops the trajectory or lets it rest, "
        "or give a switch a margin";
  if (crowded > 0 && simulation.precision == Precision::float32)
    remedy += ". If they are only close together, set precision to float64";
  if (exhausted > 0) {
    remedy += fmt::format(". To let them go on, raise solver.max_steps or solver.rtol{}",
                          scheme == Scheme::automatic || facts_of(scheme).stiff
                              ? ""
                              : ", or if they are stiff, set solver.scheme to auto");
  }
  reporter.warn(fmt::format("{} of {} trajectories {}; the others are unaffected{}.{}", outcome.failed,
                            simulation.trajectories,
                            exhausted + crowded + unsettled > 0 ? "failed" : "blew up", remedy, examples));
}

void warn_of_doubts(const Simulation& simulation, const Reporter& reporter) {
  const auto which = [&](const DoubtCount& found) {
    return found.count == 1 ? fmt::format("trajectory {}", found.first)
                            : fmt::format("{} of {} trajectories, such as {}", found.count,
                                          simulation.trajectories, found.first);
  };
  if (const DoubtCount& found = simulation.outcome.undefined; found.count > 0) {
    reporter.warn(fmt::format(
        "a derivative does not exist in {}. An event or a switch only grazes its threshold there, or a root, "
        "a power or a kink is taken exactly where it has no slope, as sqrt(x) is at 0. Such derivatives are "
        "NaN. Move the inputs off that point, or smooth the formula",
        which(found)));
  }
  if (const DoubtCount& found = simulation.outcome.one_sided; found.count > 0) {
    reporter.warn(fmt::format(
        "a derivative is one-sided in {}, and does not exist from the other side. A jump whose time moves "
        "falls exactly on a saved time or on another jump, or a value rests exactly on a kink or a "
        "threshold. Move the inputs or the times off that point",
        which(found)));
  }
}

/// The first step toward a smaller error, for the kind of solver that the run has.
const char* usual_remedy(const Simulation& simulation) {
  if (simulation.run != nullptr) return "Train the corrector for these inputs and this tolerance";
  return simulation.method.adaptive() ? "Lower solver.rtol, and any solver.atol" : "Use a shorter step";
}

std::string cause_and_remedy(const Diagnosis& diagnosis, const Simulation& simulation) {
  const Method& method = simulation.method;
  const bool has_atol = method.atol > 0 || !method.state_atols.empty();
  switch (diagnosis.cause) {
    case Cause::precision:
      return "float32 cannot hold this run's numbers or times. Set precision to float64";
    case Cause::corrector:
      if (simulation.run != nullptr)
        return "The corrector does not hold for these inputs. Train it for them, or use --tune";
      return "The corrector does not make up for its step here. Train it for these states and this duration, "
             "or with a shorter step";
    case Cause::atol:
      return fmt::format("A state falls below what its atol resolves, and matters there. {}",
                         has_atol ? "Lower solver.atol, or leave it out"
                                  : "Give it a far lower solver.atol, such as 1e-300");
    case Cause::tolerance:
      return fmt::format("The tolerance is too loose. Use a tighter one: lower solver.rtol{}",
                         has_atol ? ", and lower solver.atol or leave it out" : "");
    default:
      return fmt::format("The step of {} is too long. Use a shorter step{}", decimal(method.substep()),
                         facts_of(method.scheme).spectral()
                             ? ""
                             : ", or set solver.scheme to auto so that each trajectory finds its own");
  }
}

/// Empty if the outputs of the sample are right, and no trajectory is plainly wrong.
std::string what_is_wrong(const Diagnosis& diagnosis) {
  if (diagnosis.wrong_by > 0)
    return fmt::format("the result is wrong: the audit finds a relative error of {:.2g}", diagnosis.wrong_by);
  if (diagnosis.wrong_trajectories.empty()) return "";
  std::vector<std::string> numbers;
  numbers.reserve(diagnosis.wrong_trajectories.size());
  for (const Index trajectory : diagnosis.wrong_trajectories) numbers.push_back(std::to_string(trajectory));
  return fmt::format(
      "{} wrong, and others like {} may be: the audit finds a relative error of {:.2g} in trajectory {}",
      numbers.size() == 1 ? "trajectory " + numbers[0] + " is" : "trajectories " + listed(numbers) + " are",
      numbers.size() == 1 ? "it" : "them", diagnosis.wrong_alone_by, diagnosis.worst_trajectory.value_or(0));
}

void warn_of_wrong_values(const Simulation& simulation, const Diagnosis& diagnosis,
                          const Reporter& reporter) {
  std::vector<std::string> names;
  double summary_error = 0;
  for (const SummaryError& summary : diagnosis.summaries) {
    if (!summary.wrong) continue;
    names.push_back(in_quotes(summary.name));
    summary_error = std::max(summary_error, summary.relative_error);
  }
  const bool chaotic = diagnosis.cause == Cause::chaos;
  if (chaotic) {
    reporter.warn(
        fmt::format("single trajectories cannot be reproduced past about t = {:.3g}: two accurate solves "
                    "part exponentially, and no "
                    "solver cures chaos. Statistics over the ensemble, or over a long time, still hold",
                    diagnosis.parting_time));
  }
  if (!names.empty() && (chaotic || diagnosis.wrong_by == 0)) {
    return reporter.warn(fmt::format("the {} {} may be wrong: the audit finds a relative error of {:.2g}. {}",
                                     names.size() == 1 ? "summary" : "summaries", listed(names),
                                     summary_error, usual_remedy(simulation)));
  }
  std::string text = what_is_wrong(diagnosis);
  if (chaotic || text.empty()) return;
  text += ". " + cause_and_remedy(diagnosis, simulation);
  if (diagnosis.amplification > sensitive && diagnosis.cause != Cause::atol)
    text += fmt::format(". The equations enlarge every error {:.0e} times, so a shorter duration helps too",
                        diagnosis.amplification);
  reporter.warn(text);
}

void warn_of_errors(const Simulation& simulation, const Audit& audit, const Reporter& reporter) {
  const Diagnosis& diagnosis = audit.diagnosis;
  warn_of_wrong_values(simulation, diagnosis, reporter);
  if (!audit.unconfirmed.empty()) {
    const Failure& first = audit.unconfirmed.front();
    reporter.warn(
        fmt::format("the result may be wrong: the audit's accurate solver cannot follow {} of the audited "
                    "trajectories, such as {} past t = {}, where {}",
                    audit.unconfirmed.size(), first.trajectory, decimal(first.time),
                    first.cause == Status::piled_up  ? "its events or switches pile up without end"
                    : first.cause > Status::piled_up ? "it finds no steady state"
                    : first.cause == Status::out_of_steps
                        ? "it ran out of steps. The equations may switch ever faster there, or need a "
                          "much shorter step"
                        : "the solution blows up or leaves the equations' domain. The run stepped over that: "
                          "check the equations, or shorten the duration"));
  }
  if (!diagnosis.unresolved.empty()) {
    reporter.note(
        fmt::format("the audit's error leaves out {}: too near 0 to have digits. If "
                    "they matter, give them a solver.atol",
                    listed(diagnosis.unresolved)));
  }
  if (audit.far_above_expected()) {
    reporter.warn(
        fmt::format("the audit's MSE of {:.1e} is far above the {:.1e} that the model recorded. Train it for "
                    "these states and this duration",
                    audit.mse, audit.expected));
  }
  const std::string remedy = fmt::format("{}, or use", usual_remedy(simulation));
  if (simulation.above_mse()) {
    reporter.warn(
        fmt::format("the audit's MSE of {:.1e} is above tolerance.mse = {:g}. {} `neurvec tune` to meet it",
                    audit.mse, simulation.tolerance.mse, remedy));
  }
  if (simulation.above_relative()) {
    reporter.warn(
        fmt::format("the audit's relative error of {:.1e} is above tolerance.relative = {:g}. {} `neurvec "
                    "tune` to meet it",
                    diagnosis.relative_error, simulation.tolerance.relative, remedy));
  }
}

}  // namespace

std::string failure_text(const Failure& failure, const Method& method) {
  const std::string time = decimal(failure.time);
  if (failure.cause == Status::out_of_steps)
    return fmt::format("used up its max_steps of {} at t = {}", method.max_steps, time);
  if (failure.cause == Status::piled_up)
    return fmt::format("ended at t = {}: its events or switches pile up without end", time);
  if (failure.cause == Status::oscillates || failure.cause == Status::grows)
    return fmt::format("has no steady state: it {}",
                       failure.cause == Status::grows ? "grows without bound" : "oscillates");
  return fmt::format("blew up at t = {}: {}", time,
                     failure.cause == Status::step_vanished ? "its step shrank to nothing"
                     : method.adaptive()                    ? "its equations gave NaN or infinity"
                                                            : "its state is not finite");
}

void warn_of_flaws(const Simulation& simulation, const Reporter& reporter) {
  warn_of_failures(simulation, reporter);
  warn_of_doubts(simulation, reporter);
  if (simulation.run == nullptr && 100 * simulation.outcome.excursions > simulation.trajectories) {
    reporter.warn(
        fmt::format("{} of {} trajectories left the training range, where the corrector is a guess. Widen it "
                    "with `train --from`",
                    simulation.outcome.excursions, simulation.trajectories));
  }
  if (simulation.audit) warn_of_errors(simulation, *simulation.audit, reporter);
}

}  // namespace neurvec::detail

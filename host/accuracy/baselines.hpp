// The honest baseline of a corrector: the search for a plain solver, run finely on every scheme that can
// compete.
#pragma once

#include <optional>
#include <vector>

#include <neurvec/host/accuracy/goal.hpp>
#include <neurvec/host/accuracy/plain_search.hpp>

namespace neurvec::detail {

/// An ensemble with its true states.
struct TestEnsemble {
  const Dynamics& dynamics;
  Precision precision;
  /// The times at which `truth` is saved.
  SimulateSettings times;
  /// Every fixed step must divide it: the time between saves, or else the duration. If it is 0, only adaptive
  /// steps can meet the saved times.
  double interval;
  std::vector<double> inputs;
  Trace truth;
  Goal goal = {};
  /// Adaptive candidates keep its limits on steps.
  Method adaptive = {};
  /// Whether a solver is timed with its saves, or to the end states only.
  bool timed_with_saves = false;

  Index trajectories() const { return std::ssize(inputs) / dynamics.system().inputs(); }
  /// The goal's figure for an error as large as the states.
  double magnitude() const;
  Trace solve(const Solver& solver) const;
  /// As the goal's figure.
  double error_of(const Solver& solver) const { return goal.figure(solve(solver), truth); }
  /// Per trajectory, in an ensemble that fills the device.
  double seconds_of(const Solver& solver, double budget) const;
  Timer timer_for(const Solver& solver) const;
  Index timed_trajectories() const;
};

/// A TestEnsemble's `interval` for these times.
double common_interval(const SimulateSettings& times);

struct Baselines {
  /// For each scheme that can compete, its largest step or loosest tolerance that reaches the target; the
  /// fastest comes first.
  std::vector<PlainChoice> reached;
  /// The most accurate run of all those tried.
  std::optional<PlainChoice> closest;
};

/// Gives up on fixed steps past `most_work` evaluations per unit of time, or once it cannot catch another.
Baselines find_baselines(const TestEnsemble& ensemble, double target, double most_work);

}  // namespace neurvec::detail

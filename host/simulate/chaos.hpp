// Tells chaos from a solver's own error, by two accurate solves that start a rounding apart.
#pragma once

#include <optional>
#include <vector>

#include <neurvec/host/simulate/comparison.hpp>

namespace neurvec::detail {

/// About `frames` even times over the first `duration` of a run, at which this method can save.
Timeline dense_timeline(const Timeline& run, const Method& method, double duration, Index frames);

/// The same trajectories by two tight solves, whose initial states and steps differ in the last digits.
Comparison twin_solves(const Dynamics& dynamics, const Comparison& comparison, const Timeline& timeline);

struct Sensitivity {
  /// By how much the equations enlarge the difference between the twins.
  double amplification = 0;
  /// Given if they have shown chaos: at least half of the pairs part at a steady exponential rate, while they
  /// swing to and fro. A saddle or an unstable solution parts them too, but does not swing.
  std::optional<double> parting_time = {};
};
Sensitivity sensitivity_of(const Run& run, const Comparison& comparison);

/// Whether the run's own solver gives each state the mean and the spread over time that the accurate one
/// does.
bool has_right_statistics(const Run& run, const Comparison& comparison);

/// Whether their mean is further from 0 than `limit`, and than chance would take it.
bool has_mean_beyond(const std::vector<double>& values, double limit);

}  // namespace neurvec::detail

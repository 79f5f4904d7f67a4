// Measures the errors of the audited trajectories, and if any is plainly wrong, finds out why by further
// solves.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include <neurvec/host/simulate/comparison.hpp>

namespace neurvec::detail {

/// `atol` is the part of `tolerance` that no rtol would mend.
enum class Cause : unsigned char { none, step, tolerance, atol, corrector, precision, chaos };

struct SummaryError {
  std::string name;
  /// The root mean square of its error, over that of its value. Being NaN under one solver only counts as 1.
  double relative_error;
  /// Whether that is plainly wrong, where it says something: a flat peak has no time, and 0 no digits.
  bool wrong;
};

struct Diagnosis {
  /// Of the sample, over the saved times, on the trajectories that failed under neither solver; infinite if
  /// there are none.
  double relative_error = 0;
  /// The same for the worst trajectory that was solved, and its number; and those that are plainly wrong.
  double worst_error = 0;
  std::optional<Index> worst_trajectory = {};
  std::vector<Index> wrong_trajectories = {};
  /// The worst trajectory's largest error in any one output or summary.
  double wrong_alone_by = 0;
  /// The sample's error by which the result as a whole is plainly wrong, or 0.
  double wrong_by = 0;
  std::vector<SummaryError> summaries = {};
  Cause cause = Cause::none;
  /// By how much the equations enlarge a small error; 0 if that was not measured.
  double amplification = 0;
  /// With chaos, about when two accurate solves part.
  double parting_time = 0;
  /// Outputs so near 0 that they have no digits to compare. The errors leave them out.
  std::vector<std::string> unresolved = {};
};

/// `all` has the columns of `sample`, and then any others.
Diagnosis diagnose(const Run& run, const Comparison& sample, const Comparison& all);

}  // namespace neurvec::detail

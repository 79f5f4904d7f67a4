// What a step may pass over with no stage falling on it, so that its error estimate is blind: a pole, a
// smooth pulse, or a brief excursion past a clamp. The guard bounds each over the step, and shortens one that
// hides it.
#pragma once

#include <set>
#include <vector>

#include <neurvec/host/problem/step_bounds.hpp>

namespace neurvec::detail {

struct Guarded {
  std::vector<int> slopes;
  /// The functions whose peaks are kept, and the margins of the clamps.
  std::vector<int> peaks = {};
  std::vector<int> clamps = {};
};

struct Guard {
  /// A cheap test, which is below 0 if `share` may be below 1.
  Term screen;
  /// The share of its length that the step may have. It may be infinite.
  Term share;
  /// The operands of the functions that may make pulses.
  std::set<int> pulses = {};
};

/// What the kernel knows of a step, beside its control points.
struct StepTerms {
  /// 1 if it is too short to hide anything that the time can resolve.
  Term brief;
  /// A state's error weight.
  std::function<Term(int state)> weight_of;
};

/// Empty if there is nothing to guard against.
std::optional<Guard> guard_of(StepBounds& bounds, const Guarded& guarded, const StepTerms& step);

}  // namespace neurvec::detail

// What a step may pass over with no stage falling on it, so that its error estimate is blind: a pole, a
// smooth pulse, or a brief excursion past a clamp. The guard bounds each over the step, and shortens one that
// hides it.
#pragma once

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
};

/// `brief` is 1 in a step that is too short to hide anything that the time can resolve. Empty if there is
/// nothing to guard against.
std::optional<Guard> guard_of(StepBounds& bounds, const Guarded& guarded, const Term& brief);

}  // namespace neurvec::detail

// Takes many descents at once, so that their trial points fill the lanes.
#pragma once

#include <functional>
#include <vector>

#include <neurvec/host/fit/objective.hpp>
#include <neurvec/host/fit/trust_region.hpp>

namespace neurvec::detail::fitting {

struct PoolTask {
  /// On the scales of the descents.
  const std::vector<Estimated>& estimated;
  Method method;
  StoppingRule rule;
  /// If not 0, the steps that a descent's runs have at first. A point that needs more counts as a bad one, so
  /// that a leap into a costly region is soon given up. Where that is the descent's first point or a near
  /// one, it is tried again with four times as many, up to the method's own limit.
  Index first_allowance = 0;
  /// Only one thread at a time calls these. The first gets the position of each descent that has ended, and
  /// may set it running again. The second is called after each round, while every descent is in a state that
  /// it can go on from.
  std::function<void(Index)> on_end = {};
  std::function<void()> on_round = {};
};

/// Runs the descents to their ends. One that ends gives its lanes to the next.
/// Each takes the same steps, whatever shares the work.
void descend(const BoundObjective& objective, const PoolTask& task, const std::vector<Descent*>& descents);

}  // namespace neurvec::detail::fitting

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

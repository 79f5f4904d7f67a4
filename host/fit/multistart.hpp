// Minimises an objective from many starts, on any threads and ranks.
#pragma once

#include <span>
#include <vector>

#include <neurvec/host/backend/communicator.hpp>
#include <neurvec/host/fit/objective.hpp>
#include <neurvec/host/fit/starts.hpp>

namespace neurvec::detail::fitting {

struct MultistartRequest {
  /// As in `first_starts`.
  Index count;
  std::span<const double> given = {};
  /// Where to keep the checkpoint; empty keeps none. Each further rank has one beside it.
  Path checkpoint = {};
  bool resume = false;
};

/// By start, with x on the problem's own scales and each value from its own method. Only the first rank gets
/// them.
std::vector<Descent> multistart(const BoundObjective& objective, const MultistartRequest& request,
                                const Communicator& ranks);

}  // namespace neurvec::detail::fitting

// Turns nodes of a graph into the instructions that compute them.
#pragma once

#include <vector>

#include <neurvec/host/compile/program.hpp>

namespace neurvec::detail {

/// Where a routine finds a graph's nodes. Both have an entry for each node.
struct Placement {
  /// Not given for a node that must be computed.
  std::vector<Slot> slots;
  std::vector<bool> per_lane;
};

struct Assignment {
  int node;
  Slot target;
};

/// Instructions keep the order of their nodes. A compiler's time grows faster than a function's length, so
/// what repeats in a long routine becomes loops, and the rest is cut into blocks.
Routine schedule(Role role, const Graph& graph, const Placement& placement,
                 const std::vector<Assignment>& assignments);

}  // namespace neurvec::detail

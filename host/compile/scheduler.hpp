// Turns nodes of a graph into the instructions that compute them.
#pragma once

#include <vector>

#include <neurvec/host/compile/program.hpp>

namespace neurvec::detail {

/// What suits an emitter. Costs are in instructions.
struct CodeLimits {
  /// Of a block; and of a routine, past which it is rolled into loops where it repeats itself.
  int block_cost;
  int unrolled_cost;
  /// Of factors that are straight code, which is about twice as fast as loops over their pattern.
  Index straight_entries;
  Index straight_operations;
};

/// Where a routine finds a graph's nodes. Both lists have an entry for each node.
struct Placement {
  /// Not given for a node that must be computed.
  std::vector<Slot> slots;
  std::vector<bool> per_lane;
  CodeLimits limits;
};

struct Assignment {
  int node;
  Slot target;
};

/// Instructions keep the order of their nodes. What repeats in a long routine becomes loops, and the
/// rest is cut into blocks.
Routine schedule(Role role, const Graph& graph, const Placement& placement,
                 const std::vector<Assignment>& assignments);

}  // namespace neurvec::detail

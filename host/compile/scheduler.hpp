// Turns nodes of a graph into the instructions that compute them.
#pragma once

#include <limits>
#include <vector>

#include <neurvec/host/compile/program.hpp>

namespace neurvec::detail {

/// What suits an emitter. Costs are in instructions.
struct CodeLimits {
  /// Of a routine: past the first its instructions leave the order of their nodes, past the second it is cut
  /// into blocks of the third, and past the fourth it is rolled into loops where it repeats itself.
  int node_order_cost = std::numeric_limits<int>::max();
  int whole_cost = std::numeric_limits<int>::max();
  int block_cost = std::numeric_limits<int>::max();
  int unrolled_cost;
  /// Of factors that are straight code, which is about twice as fast as loops over their pattern.
  Index straight_entries;
  Index straight_operations;
  /// Of a system whose factors are past those, and are then straight code that works in place, row by row.
  int in_place_states = 0;
  Index in_place_operations = 0;
  /// The most values that a block of such code keeps at a time.
  int block_values = std::numeric_limits<int>::max();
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

/// What repeats in a long routine becomes loops, and the
/// rest is cut into blocks.
Routine schedule(Role role, const Graph& graph, const Placement& placement,
                 const std::vector<Assignment>& assignments);

}  // namespace neurvec::detail

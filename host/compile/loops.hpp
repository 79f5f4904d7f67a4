// Finds the assignments that differ only in which elements they read and write, as the cells of a lattice do,
// so that one loop over a table can stand for them all. Compiling then takes no longer for many than for few.
#pragma once

#include <utility>
#include <vector>

#include <neurvec/host/compile/scheduler.hpp>

namespace neurvec::detail {

struct Loop {
  /// The assignments that it stands for.
  std::vector<std::size_t> members;
  /// The first of them, and the slots of its leaves, with the columns that make them those of any other.
  Assignment body;
  std::vector<std::pair<int, Slot>> leaves = {};
  std::vector<std::vector<int>> columns = {};
};

/// Each member computes its whole expression, sharing nothing with the others.
std::vector<Loop> find_loops(const Graph& graph, const Placement& placement,
                             const std::vector<Assignment>& assignments);

}  // namespace neurvec::detail

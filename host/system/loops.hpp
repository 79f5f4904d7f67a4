// Finds the assignments that differ only in which elements they read and write, as the cells of a lattice do,
// so that one loop over a table can stand for them all. Compiling then takes no longer for many than for few.
#pragma once

#include <string>
#include <vector>

#include <neurvec/host/system/routine.hpp>

namespace neurvec::detail {

struct Loop {
  /// Declares the tables, and opens a block and a loop within it.
  std::string head;
  /// The loop's body, and the places of the nodes that it reads through the tables.
  Assignment body;
  std::vector<std::pair<int, std::string>> places;
  /// The assignments that it stands for.
  std::vector<std::size_t> members;
};

/// Each member computes its whole expression, sharing nothing with the others.
std::vector<Loop> find_loops(const Graph& graph, const Operands& operands,
                             const std::vector<Assignment>& assignments);

}  // namespace neurvec::detail

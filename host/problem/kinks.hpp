// Kinks are where an expression stays continuous and its slope does not: `abs`, `min`, `max`, and an `if`
// whose branches meet. An error estimate sees one that a step passes. It cannot see the window between two,
// so those are located as switches are. A clamp is a kink that makes no window with any other, and is spared
// that cost.
#pragma once

#include <set>
#include <vector>

#include <neurvec/host/problem/motion.hpp>

namespace neurvec::detail {

struct Kinks {
  /// The nodes of those to locate. That of an `if` is its comparison.
  std::set<int> located;
  std::set<int> clamps;
  /// For the clamps, what changes sign at each.
  std::vector<int> margins;
};

/// Those that the values of `roots` bend at. It leaves out what only a comparison or a `floor` reads.
Kinks find_kinks(Graph& graph, const Motion& motion, const std::vector<int>& roots);

}  // namespace neurvec::detail

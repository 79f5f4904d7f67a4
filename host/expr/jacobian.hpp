// The derivatives of a system's equations, as more nodes of their graph.
#pragma once

#include <map>
#include <vector>

#include <neurvec/host/expr/graph.hpp>

namespace neurvec::detail {

/// Past this many operations in a Jacobian, compiling would take minutes.
inline constexpr int max_jacobian_nodes = 1000000;

struct Jacobian {
  /// For each equation, the node of its derivative by each state that it reads.
  std::vector<std::map<int, int>> rows;
  /// Each equation's derivative by time.
  std::vector<int> time_derivative;

  /// All of those.
  std::vector<int> nodes() const {
    std::vector<int> all = time_derivative;
    for (const std::map<int, int>& row : rows) {
      for (const auto& entry : row) all.push_back(entry.second);
    }
    return all;
  }
};

/// Where a derivative is infinite or has no value, as that of sqrt(x) at 0, the nodes give 0: a stiff
/// scheme's error estimate makes up for that, and could not for a NaN. Throws InputError past the limit.
Jacobian differentiate(Graph& graph, const std::vector<int>& equations);

}  // namespace neurvec::detail

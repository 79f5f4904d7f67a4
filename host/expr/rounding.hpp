// How far rounding can move an expression's value.
#pragma once

#include <vector>

#include <neurvec/host/expr/graph.hpp>

namespace neurvec::detail {

/// For each root, the node of Wilkinson's running error bound, in units of epsilon. It is of first order, and
/// counts the rounding of the states and of every operation that follows them.
std::vector<int> rounding_bounds(Graph& graph, const std::vector<int>& roots);

}  // namespace neurvec::detail

// Takes events' conditions apart into zero crossings: the comparisons whose turning on can make one true.
#pragma once

#include <functional>
#include <vector>

#include <neurvec/host/problem/located.hpp>

namespace neurvec::detail {

/// Whether the node is `not` its first operand.
bool is_negation(const Graph& graph, int id);

/// Marks the nodes of `conditions` from their `and`, `or` and `not` down to their comparisons.
std::vector<bool> logic_of(const Graph& graph, const std::vector<int>& conditions);

/// Returns a node for each of `conditions` that reads `truth_of(crossing)` in place of everything that moves.
std::vector<int> split_conditions(Graph& graph, const System& system, const std::vector<int>& conditions,
                                  const std::function<int(const ZeroCrossing&)>& truth_of);

/// Whether the condition asks that a quantity which moves smoothly be equal to something, as `x == 0` does.
/// An `exact` one may ask that of the time, and may use != on anything.
bool tests_equality(const Graph& graph, const System& system, int condition, bool exact);

/// Where a comparison of the time changes, it keeps the value that it has at that very time for an instant
/// more, which is longer than the solver's rounding of times.
int exact_condition(Graph& graph, const System& system, int condition);

}  // namespace neurvec::detail

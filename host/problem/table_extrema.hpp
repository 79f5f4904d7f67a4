// Where a state reads a table whose breakpoints cannot be located, a long step could pass over a spike of it
// and never know. So steps slow down at its extrema: the points where it turns. Between two of those it is
// monotonic, and the error estimate sees whatever a step passes.
#pragma once

#include <utility>
#include <vector>

#include <neurvec/host/expr/term.hpp>
#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

/// The nodes of `table_rank` under `roots` that read a table with extrema, at a place that moves.
std::vector<int> turning_lookups(const Graph& graph, const System& system, const std::vector<int>& roots);

/// How far the place of such a lookup may move in one step: half the way to the nearest extremum, and half a
/// segment of the table there.
Term longest_stride(Graph& graph, int lookup);

/// The nodes of `mod` and `atan2` in the place of a lookup, each with how far it may move in one step. A step
/// that wraps one round then ends in the first segment, and so passes no breakpoint or extremum unseen.
std::vector<std::pair<int, Term>> wrapping_strides(Graph& graph, const std::vector<bool>& moving, int lookup);

}  // namespace neurvec::detail

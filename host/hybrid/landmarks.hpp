// A table that is read at a state has no times to step to, and a long step could pass over a spike of it and
// never know. So steps slow down at its landmarks: the points where it turns. Between two of those it is
// monotonic, and the error estimate sees whatever a step passes.
#pragma once

#include <vector>

#include <neurvec/host/hybrid/term.hpp>
#include <neurvec/host/system/system.hpp>

namespace neurvec::detail {

/// The nodes of `table_rank` under `roots` that read a table with landmarks, at a place that moves.
std::vector<int> turning_lookups(const Graph& graph, const System& system, const std::vector<int>& roots);

/// How far the place of such a lookup may move in one step: half the way to the nearest landmark, and half a
/// segment of the table there.
Term longest_stride(Graph& graph, int lookup);

}  // namespace neurvec::detail

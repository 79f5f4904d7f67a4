// A switch acts only where its gate is open: in the branch of an `if` that is taken, beside a factor that is
// not 0, or where the rest of an `and` holds. Two switches that are each common may be rare together.
#pragma once

#include <functional>
#include <set>
#include <vector>

#include <neurvec/host/problem/motion.hpp>

namespace neurvec::detail {

/// Stands among a node's gates for a place where it always acts.
inline constexpr int always_open = -1;

/// For each node that `roots` read, the margins of its gates, which are positive where those are open. A node
/// that is read in several places may have several. Gates for which `matters` is false are left out.
std::vector<std::set<int>> gates_of(Graph& graph, const Motion& motion, const std::vector<int>& roots,
                                    const std::function<bool(int)>& matters);

}  // namespace neurvec::detail

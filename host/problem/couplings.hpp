// Which states each equation reads: the graph of a system's Jacobian.
#pragma once

#include <vector>

#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

std::vector<std::vector<int>> couplings_of(const System& system);

/// Whether one step is the same affine map of the states for every trajectory and at every time.
bool steps_linearly(const System& system);

}  // namespace neurvec::detail

// A siphon is a set of states whose slopes all vanish with them, as those of the exposed and the infectious
// do. However low such a set falls, it can grow back from what is left, so its digits there may decide the
// result.
#pragma once

#include <vector>

#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

/// The minimal siphons that may both decay and grow, each as its states in order. It takes the parameters to
/// be positive, and passes over a source that only they decide.
std::vector<std::vector<int>> regrowing_siphons(const System& system);

}  // namespace neurvec::detail

// A guess at whether `auto` will need its stiff kernel, so that a GPU's two can be compiled at once.
#pragma once

#include <vector>

#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

/// Whether stability holds back a few hundred crude explicit steps of the trajectory with these inputs. It
/// takes milliseconds, passes over events, and has no effect on any result. `span` has the sign of time's
/// direction.
bool looks_stiff(const System& system, const std::vector<double>& inputs, double start, double span);

}  // namespace neurvec::detail

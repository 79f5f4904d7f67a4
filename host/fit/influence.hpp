// Finds the inputs of each experiment that can move its measurements at all. A condition switches off much of
// a model: a dose of 0, or a species that is absent, takes whole pathways and their parameters with it.
#pragma once

#include <neurvec/host/fit/problem.hpp>

namespace neurvec::detail::fitting {

/// The nodes that the events read.
std::vector<int> roots_of_events(const Equations& equations);

/// Sets each experiment's `influential`. If no pre-equilibration depends on the time, it also holds that
/// still.
void find_influence(Problem& problem);

}  // namespace neurvec::detail::fitting

// On a logarithmic scale, or with a noise in proportion, a prediction's digits count however small it is.
#pragma once

#include <neurvec/host/fit/problem.hpp>

namespace neurvec::detail::fitting {

/// For each output that such a measurement reads, the states that it reads in turn.
std::vector<std::vector<int>> relative_states(const Problem& problem);

}  // namespace neurvec::detail::fitting

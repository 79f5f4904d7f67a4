// Profile likelihoods, and the intervals that they give.
#pragma once

#include <vector>

#include <neurvec/host/api/fitting.hpp>
#include <neurvec/host/fit/objective.hpp>

namespace neurvec::detail::fitting {

/// Of those parameters, from an optimum `x` on the problem's scales. Both sides of all are followed at once.
/// It warns if one finds a better optimum, or cannot be followed to its end.
std::vector<Profile> profiles_of(const BoundObjective& objective, const std::vector<double>& x,
                                 const std::vector<int>& parameters, double level);

}  // namespace neurvec::detail::fitting

// The standard errors of an estimate, from the expected or the observed information.
#pragma once

#include <vector>

#include <neurvec/host/fit/objective.hpp>
#include <neurvec/host/fit/trust_region.hpp>

namespace neurvec::detail::fitting {

/// On the scales of `estimated`, as `point` is. One that the data do not bound is infinite.
std::vector<double> standard_errors_at(const BoundObjective& objective,
                                       const std::vector<Estimated>& estimated,
                                       const std::vector<double>& point);

/// Whether the 95% interval of parameter i is narrower than its bounds, and on a logarithmic scale than two
/// decades.
bool is_determined(double error, const Estimated& estimated, const Box& box, std::size_t i);

/// The inverse of an information matrix. Along a direction in which that is all but singular, it is large.
std::vector<double> covariance_of(const std::vector<double>& information, Index count);

}  // namespace neurvec::detail::fitting

// The cubic spline through some points.
#pragma once

#include <span>

namespace neurvec::detail {

/// Sets its slope at each point. It has the not-a-knot ends of SciPy's and MATLAB's, so through two points it
/// is a line, and through three a parabola.
void spline_slopes(std::span<const double> x, std::span<const double> y, std::span<double> slopes);

}  // namespace neurvec::detail

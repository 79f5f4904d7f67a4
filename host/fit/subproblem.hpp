// The step of a trust region: the least of a quadratic, within a radius and between bounds.
#pragma once

#include <vector>

namespace neurvec::detail::fitting {

/// g s + s H s / 2. H is whole and symmetric, and need not be definite.
struct Quadratic {
  const std::vector<double>& gradient;
  const std::vector<double>& curvature;

  /// Its negative.
  double gain(const std::vector<double>& step) const;
  /// The bounds are on the step, and enclose 0. It gains, unless it is 0.
  std::vector<double> step(const std::vector<double>& least, const std::vector<double>& most,
                           double radius) const;
};

double dot(const std::vector<double>& a, const std::vector<double>& b);
std::vector<double> product(const std::vector<double>& matrix, const std::vector<double>& vector);

}  // namespace neurvec::detail::fitting

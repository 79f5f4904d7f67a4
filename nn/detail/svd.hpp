// The principal directions of a set of samples, found on the host by LAPACK.
#pragma once

#include <vector>

#include <neurvec/kernels/matrix.hpp>

namespace neurvec::detail {

struct Directions {
  /// The root mean square of the samples along each, from the largest down.
  std::vector<double> spreads;
  /// [direction][row], orthonormal.
  std::vector<double> vectors;
};

/// `samples` is [row][sample], finite, in host memory. They are not squared, so a direction that is many
/// orders fainter than the first is still found.
Directions principal_directions(Matrix<const double> samples);

}  // namespace neurvec::detail

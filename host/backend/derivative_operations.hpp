// The operations that arrange and sum derivatives.
#pragma once

#include <neurvec/kernels/matrix.hpp>

namespace neurvec::detail {

/// Each frame of `in` has the rows of `values` quantities, and of their derivatives along `width` directions.
/// Its column c has group c % groups of trajectory c / groups. A frame of `out` has all the `directions`.
template <class Real>
struct MergeGroups {
  Matrix<Real> out;
  Matrix<Real> in;
  Index values;
  Index directions;
  Index width;
  Index groups;

  NEURVEC_HD Extent extent() const { return extent_of(out); }
  NEURVEC_HD void operator()(Index row, Index column) const {
    const Index frame = row / values / (1 + directions);
    const Index direction = row / values % (1 + directions) - 1;
    const Index block = frame * (1 + width) + (direction < 0 ? 0 : 1 + direction % width);
    out[row][column] = in[block * values + row % values][column * groups + (direction < 0 ? 0 : direction / width)];
  }
};

}  // namespace neurvec::detail

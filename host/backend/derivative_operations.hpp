// The operations that arrange and sum derivatives.
#pragma once

#include <neurvec/kernels/matrix.hpp>
#include <neurvec/kernels/tuning.hpp>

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
    out[row][column] =
        in[block * values + row % values][column * groups + (direction < 0 ? 0 : direction / width)];
  }
};

/// Sums each row over each tile of `tuning::trajectory_alignment` columns, in their order.
template <class Real>
struct SumTiles {
  Matrix<double> out;
  Matrix<Real> in;

  NEURVEC_HD Extent extent() const { return extent_of(out); }
  NEURVEC_HD void operator()(Index row, Index tile) const {
    const Index first = tile * tuning::trajectory_alignment;
    double sum = 0;
    for (Index column = first; column < smaller(in.columns, first + tuning::trajectory_alignment); ++column)
      sum += static_cast<double>(in[row][column]);
    out[row][tile] = sum;
  }
};

}  // namespace neurvec::detail

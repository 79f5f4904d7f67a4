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

/// Adds a weighted sum of some frames' derivatives to each direction's row of `sums`. A frame of `in` is as
/// one that MergeGroups writes. `weights` is [frame][row][value]. With several rows, `row_of` has each
/// trajectory's.
template <class Real>
struct WeighDerivatives {
  Matrix<Real> sums;
  Matrix<Real> in;
  Index values;
  const double* weights;
  Index rows;
  const double* row_of;

  NEURVEC_HD Extent extent() const { return extent_of(sums); }
  NEURVEC_HD void operator()(Index direction, Index column) const {
    const Index row = rows > 1 ? static_cast<Index>(row_of[column]) : 0;
    const Index period = (1 + sums.rows) * values;
    Real sum = sums[direction][column];
    for (Index frame = 0; frame * period < in.rows; ++frame) {
      for (Index i = 0; i < values; ++i) {
        const auto weight = static_cast<Real>(weights[(frame * rows + row) * values + i]);
        if (weight != 0) sum += weight * in[frame * period + (1 + direction) * values + i][column];
      }
    }
    sums[direction][column] = sum;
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

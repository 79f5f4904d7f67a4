// A view of a row-major array, and the contract of the operations that a back end maps over one.
#pragma once

#include <neurvec/kernels/lanes.hpp>

namespace neurvec::detail {

/// It does not own its elements. Rows are states, features or units; columns are trajectories or samples.
template <class T>
struct Matrix {
  T* data = nullptr;
  Index rows = 0;
  Index columns = 0;
  Index stride = 0;

  NEURVEC_HD T* operator[](Index row) const { return data + row * stride; }
  NEURVEC_HD Matrix row_range(Index first, Index count) const {
    return {data + first * stride, count, columns, stride};
  }
  NEURVEC_HD Matrix column_range(Index first, Index count) const {
    return {data + first, rows, count, stride};
  }
};

template <class T>
NEURVEC_HD Matrix<T> dense(T* data, Index rows, Index columns) {
  return {data, rows, columns, columns};
}

/// An operation has an `extent()`, and is called once for each row and column in it, in any order.
struct Extent {
  Index rows;
  Index columns;
};

template <class T>
NEURVEC_HD Extent extent_of(const Matrix<T>& matrix) {
  return {matrix.rows, matrix.columns};
}

/// Called as `operation(row, lanes)` instead of `operation(row, column)`, so that the CPU can use SIMD.
template <class Operation>
concept OverLanes = requires { typename Operation::LaneType; };

/// The same, and on the CPU always with packs of that many registers, the last of which may be partly filled.
template <class Operation>
concept OverPacks = Operation::registers > 0;

/// Called as `operation(row, lanes, sums)`. The back end adds the sums to `totals`, always in the same order.
template <class Operation>
concept Summing = Operation::sum_count > 0;

/// Called as `operation.template draw<Generator>(row, column)`, with the back end's Philox.
template <class Operation>
concept Drawing = Operation::draws;

}  // namespace neurvec::detail

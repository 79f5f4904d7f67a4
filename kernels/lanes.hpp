// Lanes say which columns of a row-major array one thread works on.
//
// Arrays are laid out [row][trajectory], so that neighbouring CUDA threads or SIMD lanes touch neighbouring
// addresses. This is the one-column form; kernels/cpu/pack.hpp has the SIMD form.
#pragma once

#include <neurvec/kernels/math.hpp>

namespace neurvec::detail {

template <class Real>
struct SingleLane {
  using Value = Real;
  static constexpr int width = 1;

  Index column;

  NEURVEC_HD Value load(const Real* row) const { return row[column]; }
  NEURVEC_HD void store(Real* row, Value value) const { row[column] = value; }
  NEURVEC_HD LaneMask nonzero(Value value) const { return value == 0 ? 0 : 1; }
  NEURVEC_HD void fill(Index* row, LaneMask lanes, Index value) const {
    if (lanes != 0) row[column] = value;
  }
};

}  // namespace neurvec::detail

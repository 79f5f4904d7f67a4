// Bogacki and Shampine's 3(2) pair, which is SciPy's RK23. Its fourth stage is the slope at the step's end,
// and its dense output is the cubic Hermite interpolant.
#pragma once

#include <neurvec/kernels/schemes/tableau.hpp>

namespace neurvec {

struct Bs3 {
  static constexpr int stages = 3;
  static constexpr int order = 3;
  static constexpr bool adaptive_only = true;
  static NEURVEC_HD constexpr Tableau<stages> tableau() {
    return {{{}, {1.0 / 2}, {0, 3.0 / 4}}, {2.0 / 9, 1.0 / 3, 4.0 / 9}};
  }
};

template <>
struct detail::Embedding<Bs3> {
  static constexpr int extra_stages = 0;
  static constexpr int estimates = 1;
  static constexpr int terms = 0;
  static constexpr int error_order = 3;
  static NEURVEC_HD constexpr Weights<1, 4> weights() { return {{{5.0 / 72, -1.0 / 12, -1.0 / 9, 1.0 / 8}}}; }
};

template <>
struct detail::Adaptive<Bs3> {
  /// It is stable up to 2.5.
  static constexpr HandoverRule handover = {.stiffness = 1.8, .near_rounding = 0.9, .patience = 15};
  static constexpr int step_work = 6;
  static constexpr bool frozen = false;
};

}  // namespace neurvec

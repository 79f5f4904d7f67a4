// A course, and the step that every lane has just tried from it.
#pragma once

#include <neurvec/kernels/adaptive/course.hpp>

namespace neurvec::detail {

template <class Scheme, class System, class V>
struct Trial {
  using Real = RealOf<V>;
  static constexpr int states = System::dimension;
  static constexpr Real epsilon = Limits<Real>::epsilon;

  Course<V, states> course;
  Attempt<Scheme, System, V> attempt;
  /// The reciprocal of each state's tolerance.
  State<System, V> weights;
  /// The time at which the run began.
  V start;
  /// Where the step that was tried ends, and its length.
  V reach;
  V length;
  /// Its mean squared error, in units of the tolerance: it is accepted below 1, and so not if it is NaN.
  V error;

  NEURVEC_HD V time(const Rules<Real>& rules) const {
    return mul_add(V(rules.direction), course.elapsed, start);
  }
  NEURVEC_HD V if_accepted(const V& yes, const V& no) const {
    return Math<V>::choose_if_less(error, V(1), yes, no);
  }
  /// The elapsed time as far as its rounding goes, which even at the start is not 0.
  NEURVEC_HD V age(const Rules<Real>& rules) const {
    return course.elapsed + V(epsilon * epsilon * epsilon * rules.span);
  }
};

}  // namespace neurvec::detail

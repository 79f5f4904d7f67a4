// How the error of one step sets the length of the next.
#pragma once

#include <neurvec/kernels/adaptive/course.hpp>

namespace neurvec::detail {

/// What the step of length `length` and mean squared error `error` is multiplied by. It notes both in the
/// course if the step is accepted. It works in base-2 logarithms, which come from a number's bits at almost
/// no cost.
///
/// An error that has grown faster than the step explains is taken to go on growing (Gustafsson's rule). A
/// stiff scheme also follows a falling error, as after a transient. An explicit scheme's estimate is noisy,
/// so it reacts by less and keeps a wider margin, which saves more in rejections than it costs in steps.
template <bool Stiff, int Order, class V, int D>
NEURVEC_HD V step_factor(Course<V, D>& course, const V& length, const V& error) {
  using Real = RealOf<V>;
  using M = Math<V>;
  constexpr Real exponent = Real(-0.5) / Order;
  constexpr auto gain = Real(Stiff ? 1 : 0.6);
  constexpr auto margin = Real(Stiff ? 0.2 : 0.22);
  constexpr auto most_trend = Real(Stiff ? 0.5 : 0);
  // An error far below the tolerance says nothing of a trend.
  constexpr Real least_remembered = -13;
  const auto if_accepted = [&](const V& yes, const V& no) { return M::choose_if_less(error, V(1), yes, no); };

  const V log_error = M::rough_log2(error);
  const V change =
      mul_add(log_error - course.last_error, V(exponent), M::rough_log2(length / course.last_step));
  const V trend = if_accepted(lower_to(V(most_trend), raise_to(V(-1), change)), V(0));
  course.last_step = if_accepted(length, course.last_step);
  course.last_error = if_accepted(raise_to(V(least_remembered), log_error), course.last_error);
  // From about a fifth to eightfold, and no growth straight after a rejection.
  const V most = M::choose_if_less(V(0), course.rejections, V(0), V(3));
  const V log_factor =
      lower_to(most, raise_to(V(Real(-2.5)), mul_add(log_error, V(gain * exponent), trend - V(margin))));
  const V fourth_root = polynomial(log_factor, Real(1), Real(0.1733), Real(0.015));
  const V square_root = fourth_root * fourth_root;
  return square_root * square_root;
}

}  // namespace neurvec::detail

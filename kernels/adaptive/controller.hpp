// The step size controller.
#pragma once

#include <neurvec/kernels/adaptive/integrator_state.hpp>

namespace neurvec::detail {

/// The factor by which the step h = `length` changes, given its mean squared scaled error E = `error`. With p
/// the estimate's order, and h', E' those of the last accepted step:
///
///   log2 factor = -gain log2(E) / 2p - margin + trend,   trend = log2(h / h') - log2(E / E') / 2p
///
/// The trend is Gustafsson's predictive term: an error that grew faster than the step explains is taken to go
/// on growing. A stiff scheme also follows a falling error, as after a transient. An explicit scheme's
/// estimate is noisy, so it has a lower gain and a wider margin, which saves more in rejections than it costs
/// in steps. Base-2 logarithms come from a number's bits at almost no cost.
///
/// If the step is accepted, h and log2(E) are stored in `state`.
template <class V, int D>
NEURVEC_HD V step_factor(bool stiff, int order, IntegratorState<V, D>& state, const V& length,
                         const V& error) {
  using Real = RealOf<V>;
  using M = Math<V>;
  const Real exponent = Real(-0.5) / Real(order);
  const auto gain = Real(stiff ? 1 : 0.6);
  const auto margin = Real(stiff ? 0.2 : 0.22);
  const auto max_trend = Real(stiff ? 0.5 : 0);
  // An error far below the tolerance says nothing of a trend.
  constexpr Real least_remembered = -13;
  const auto if_accepted = [&](const V& yes, const V& no) { return M::choose_if_less(error, V(1), yes, no); };

  const V log_error = M::rough_log2(error);
  const V change =
      mul_add(log_error - state.last_error, V(exponent), M::rough_log2(length / state.last_step));
  const V trend = if_accepted(lower_to(V(max_trend), raise_to(V(-1), change)), V(0));
  state.last_step = if_accepted(length, state.last_step);
  state.last_error = if_accepted(raise_to(V(least_remembered), log_error), state.last_error);
  // The factor runs from 2^-2.5 to 2^3, and is at most 1 straight after a rejection.
  const V most = M::choose_if_less(V(0), state.rejections, V(0), V(3));
  const V log_factor =
      lower_to(most, raise_to(V(Real(-2.5)), mul_add(log_error, V(gain * exponent), trend - V(margin))));
  // 2^(x/4), by its Taylor polynomial of degree 2.
  const V fourth_root = polynomial(log_factor, Real(1), Real(0.1733), Real(0.015));
  const V square_root = fourth_root * fourth_root;
  return square_root * square_root;
}

}  // namespace neurvec::detail

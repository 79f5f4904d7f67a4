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
  using N = Narrow<V>;
  using Log = typename N::Type;
  using Real = RealOf<Log>;
  const Real exponent = Real(-0.5) / Real(order);
  const auto gain = Real(stiff ? 1 : 0.6);
  const auto margin = Real(stiff ? 0.2 : 0.22);
  const auto max_trend = Real(stiff ? 0.5 : 0);
  // An error far below the tolerance says nothing of a trend.
  constexpr Real least_remembered = -13;

  const Log log_error = N::log2(error);
  const Log change = mul_add(log_error - N::of(state.last_error), Log(exponent),
                             N::log2(rough_quotient(length, state.last_step)));
  const Log accepted = N::is_below(error, V(1));
  const Log trend = rough_clamp(change, -1, max_trend) * accepted;
  copy_if_less(error, V(1), length, state.last_step);
  copy_if_less(error, V(1), N::widened(rough_at_least(log_error, Log(least_remembered))), state.last_error);
  // The factor runs from 2^-2.5 to 2^3, and is at most 1 straight after a rejection.
  const Log most = N::is_below(state.rejections, V(1)) * Log(3);
  const Log log_factor = rough_at_most(
      rough_at_least(mul_add(log_error, Log(gain * exponent), trend - Log(margin)), Log(Real(-2.5))), most);
  // 2^(x/4), by its Taylor polynomial of degree 2.
  const Log fourth_root = polynomial(log_factor, Real(1), Real(0.1733), Real(0.015));
  const Log square_root = fourth_root * fourth_root;
  return N::widened(square_root * square_root);
}

}  // namespace neurvec::detail

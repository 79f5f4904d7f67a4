// Keeps the tangent of a recorded run off its fixed points. On one, it would hide from the error control that
// a step is too long to be stable, and the reverse pass would then amplify its own rounding without bound.
// The tangent is the driver's states from `first` on. All lanes are treated alike.
#pragma once

#include <neurvec/kernels/adaptive/driver.hpp>

namespace neurvec::detail {

/// Scales it by 1 + rtol / 100 if it is at rest. Under a fast mode, `movement` is then still many roundings.
template <class V>
NEURVEC_HD V perturbed_if_at_rest(const V& tangent, const V& movement, RealOf<V> rtol) {
  using Real = RealOf<V>;
  const Real share = raise_to(2 * Limits<Real>::epsilon, Real(0.01) * rtol);
  const Real rest = raise_to(raise_to(2 * Limits<Real>::epsilon, Real(1e-10)), Real(1e-5) * rtol);
  return Math<V>::choose_if_less(movement, neurvec::fabs(tangent) * V(rest), tangent * V(1 + share), tangent);
}

/// At the end of a step, which may have left it at rest or brought it there.
template <class Scheme, class System, class V>
NEURVEC_HD void perturb_step(Driver<Scheme, System, V>& driver, int first, RealOf<V> rtol) {
  auto& next = driver.stepper.next;
  for (int i = first; i < next.size(); ++i) {
    const V ahead = neurvec::fabs(driver.stepper.next_slope()[i]) * driver.length;
    next[i] =
        perturbed_if_at_rest(next[i], lower_to(neurvec::fabs(next[i] - driver.state.u[i]), ahead), rtol);
  }
}

/// After `Driver::begin`, by its two slopes. Returns whether any lane has changed.
template <class Scheme, class System, class V>
NEURVEC_SELDOM bool perturb_start(Driver<Scheme, System, V>& driver, int first, RealOf<V> rtol) {
  auto& state = driver.state;
  V changes(0);
  for (int i = first; i < state.u.size(); ++i) {
    const V before = state.u[i];
    const V slopes = neurvec::fabs(state.slope[i]) + neurvec::fabs(driver.stepper.next[i]);
    state.u[i] = perturbed_if_at_rest(before, slopes * state.step, rtol);
    changes += is_below(neurvec::fabs(before), neurvec::fabs(state.u[i]));
  }
  return Math<V>::lanes_less(V(0), changes) != 0;
}

}  // namespace neurvec::detail

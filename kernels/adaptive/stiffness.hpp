// Stiffness detection: tells when the other kind of scheme, stiff or explicit, would take a trajectory
// better.
#pragma once

#include <neurvec/kernels/adaptive/trial.hpp>

namespace neurvec::detail {

/// No explicit scheme of ours is stable at this h |lambda|.
inline constexpr double beyond_stability = 8;

/// A stepper has two nearby states u and v at the step's end. They differ mostly along the fastest mode, so
/// in the error norm
///
///   h |lambda| = h |f(u) - f(v)| / |u - v|, roughly.
///
/// Each accepted step compares that with `Handover::stiffness`, and adds votes for a handover or takes one
/// away.
template <class Scheme, class System, class V>
NEURVEC_HD void vote_on_stiffness(const Rules<V>& rules, Trial<Scheme, System, V>& trial) {
  using M = Math<V>;
  const auto& stepper = trial.stepper;
  V rise(0);
  V run(0);
  NEURVEC_SIZED_LOOP(System::dimension)
  for (int i = 0, n = trial.weights.size(); i < n; ++i) {
    const V slopes = (stepper.next_slope()[i] - stepper.point_slope()[i]) * trial.length * trial.weights[i];
    const V apart = (stepper.next[i] - stepper.point[i]) * trial.weights[i];
    rise = mul_add(slopes, slopes, rise);
    run = mul_add(apart, apart, run);
  }
  const V limit = run * V(rules.handover.stiffness * rules.handover.stiffness);
  // A fast mode that has died out shows only in the stiff step's matrix. An explicit step far beyond its
  // limit would wake it, and most of all in the dense output, which no error estimate sees.
  const V tame(RealOf<V>(1 / (1 + stepper.gamma * beyond_stability)));
  const V vote =
      stepper.stiff ? is_below(rise, limit) * is_below(tame, trial.damping) : is_below(limit, rise);
  // Near the end a handover would save too few steps, and far from it, waiting wastes them.
  const V remaining = V(rules.span) - trial.step_end;
  const V weight = M::choose_if_less(trial.length * V(500), remaining, V(stepper.stiff ? 1 : 4),
                                     is_below(trial.length * V(32), remaining));
  // Two states that round to the same numbers say nothing against stiffness.
  const V against = stepper.stiff ? V(1) : is_below(V(0), run);
  V& stiffness_votes = trial.state.stiffness_votes;
  stiffness_votes = trial.if_accepted(
      raise_to(V(0), stiffness_votes + M::choose_if_less(V(0), vote, weight, -against)), stiffness_votes);
}

}  // namespace neurvec::detail

// Tells when the other kind of scheme would take a trajectory better.
#pragma once

#include <neurvec/kernels/adaptive/trial.hpp>

namespace neurvec::detail {

/// Two nearby states at the step's end differ mostly along the fastest mode, so the ratio of their slopes'
/// difference to their own is about the largest eigenvalue. Each accepted step votes by it.
template <class Scheme, class System, class V>
NEURVEC_HD void weigh_evidence(const Rules<RealOf<V>>& rules, Trial<Scheme, System, V>& trial) {
  using M = Math<V>;
  const auto& attempt = trial.attempt;
  V rise(0);
  V run(0);
  NEURVEC_STAGE_UNROLL(System::dimension)
  for (int i = 0; i < System::dimension; ++i) {
    const V slopes = (attempt.next_slope()[i] - attempt.point_slope()[i]) * trial.length * trial.weights[i];
    const V apart = (attempt.next[i] - attempt.point[i]) * trial.weights[i];
    rise = mul_add(slopes, slopes, rise);
    run = mul_add(apart, apart, run);
  }
  const V limit = run * V(rules.handover.stiffness * rules.handover.stiffness);
  const V vote = Rosenbrock<Scheme> ? is_below(rise, limit) : is_below(limit, rise);
  // Near the end a handover would save too few steps, and far from it, waiting wastes them.
  const V remaining = V(rules.span) - trial.reach;
  const V weight = M::choose_if_less(trial.length * V(500), remaining, V(Rosenbrock<Scheme> ? 1 : 4),
                                     is_below(trial.length * V(32), remaining));
  // Two states that round to the same numbers say nothing against stiffness.
  const V against = Rosenbrock<Scheme> ? V(1) : is_below(V(0), run);
  V& evidence = trial.course.evidence;
  evidence =
      trial.if_accepted(raise_to(V(0), evidence + M::choose_if_less(V(0), vote, weight, -against)), evidence);
}

}  // namespace neurvec::detail

// The driver of fixed steps that a jump may divide. The step after a jump ends on the grid again.
#pragma once

#include <neurvec/kernels/adaptive/driver.hpp>
#include <neurvec/kernels/adaptive/ensemble.hpp>

namespace neurvec::detail {

template <class Scheme>
inline constexpr bool is_fixed_step = false;
template <class Scheme>
inline constexpr bool is_fixed_step<FixedStep<Scheme>> = true;

/// `state.step` is the distance to the next point of the grid.
template <class Scheme, class System, class V>
struct Driver<FixedStep<Scheme>, System, V> : Trial<Scheme, System, V, true> {
  using Real = RealOf<V>;
  using M = Math<V>;
  using Trial<Scheme, System, V, true>::state;

  NEURVEC_HD void begin(const System& system, const Rules<V>& rules, const V& now, const V& elapsed) {
    for (int i = 0; i < state.u.size(); ++i) state.atol[i] = V(0);
    state.elapsed = elapsed;
    state.compensation = state.last_step = state.last_error = state.rejections = V(0);
    state.noise_atol = state.max_noise_atol = state.stiffness_votes = state.starting_up = V(0);
    state.step = V(rules.control.first_step);
    evaluate_apart(system, state.u, state.slope, now);
  }

  NEURVEC_HD void attempt(const System& system, const Rules<V>& rules, const V& end) {
    this->take(system, rules, end);
  }

  /// There is no tolerance to tend, and no handover.
  NEURVEC_HD void review(const System& /*system*/, const Rules<V>& /*rules*/) {}
  NEURVEC_HD bool may_settle(const Rules<V>& /*rules*/) const { return false; }
  NEURVEC_HD void settle(const Rules<V>& /*rules*/) {}
  NEURVEC_HD void vote(const Rules<V>& /*rules*/) {}
  NEURVEC_HD void follow_up(const Rules<V>& /*rules*/) {}

  /// Every step whose end is finite is accepted.
  NEURVEC_HD void judge(const System& /*system*/, const Rules<V>& /*rules*/) {
    V sum(0);
    NEURVEC_SIZED_LOOP(System::dimension)
    for (int i = 0, n = state.u.size(); i < n; ++i) sum = mul_add(this->stepper.next[i], V(0), sum);
    this->error = sum;
  }

  NEURVEC_HD void conclude(const Rules<V>& rules) {
    this->advance();
    state.step = V(rules.control.first_step);
  }

  /// The rest of the step that an event has cut. If that is below 1e-3 of a step, it joins the next.
  NEURVEC_HD V step_after_cut(const Rules<V>& rules, const V& planned, const V& taken) const {
    const V left = planned - taken;
    const V whole(rules.control.first_step);
    return M::choose_if_less(left, whole * V(Real(1e-3)), left + whole, left);
  }

  NEURVEC_HD LaneMask stopping(const Rules<V>& rules) const {
    return ~(M::lanes_less(state.elapsed, V(rules.span)) & M::lanes_less(this->error, V(1)));
  }

  NEURVEC_HD Status status(const Rules<V>& rules, int lane) const {
    if (!(M::lane(this->error, lane) < 1)) return Status::not_finite;
    return M::lane(state.elapsed, lane) >= rules.span ? Status::finished : Status::running;
  }
};

}  // namespace neurvec::detail

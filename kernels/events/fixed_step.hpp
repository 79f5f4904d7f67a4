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

  NEURVEC_HD void begin(const System& system, const Rules<Real>& rules) {
    auto& state = this->state;
    for (int i = 0; i < System::dimension; ++i) state.atol[i] = V(0);
    state.elapsed = state.compensation = state.last_step = state.last_error = state.rejections = V(0);
    state.noise_atol = state.max_noise_atol = state.stiffness_votes = state.starting_up = V(0);
    state.step = V(rules.control.first_step);
    evaluate_apart(system, state.u, state.slope, this->start);
  }

  /// Every step whose end is finite is accepted.
  NEURVEC_HD void try_step(const System& system, const Rules<Real>& rules, const V& end) {
    this->take(system, rules, end);
    V sum(0);
    NEURVEC_STAGE_UNROLL(System::dimension)
    for (int i = 0; i < System::dimension; ++i) sum = mul_add(this->stepper.next[i], V(0), sum);
    this->error = sum;
  }

  NEURVEC_HD void conclude(const Rules<Real>& rules) {
    this->advance();
    this->state.step = V(rules.control.first_step);
  }

  /// The rest of the step that an event has cut. If that is below 1e-3 of a step, it joins the next.
  NEURVEC_HD V step_after_cut(const Rules<Real>& rules, const V& planned, const V& taken) const {
    const V left = planned - taken;
    const V whole(rules.control.first_step);
    return M::choose_if_less(left, whole * V(Real(1e-3)), left + whole, left);
  }

  NEURVEC_HD LaneMask stopping(const Rules<Real>& rules) const {
    return ~(M::lanes_less(this->state.elapsed, V(rules.span)) & M::lanes_less(this->error, V(1)));
  }

  NEURVEC_HD Status status(const Rules<Real>& rules, int lane) const {
    if (!(M::lane(this->error, lane) < 1)) return Status::not_finite;
    return M::lane(this->state.elapsed, lane) >= rules.span ? Status::finished : Status::running;
  }
};

}  // namespace neurvec::detail

// The adaptive driver. Every lane tries a step of its own, and keeps or rejects it by a select, so that no
// lane's result depends on another's. It knows no particular scheme.
#pragma once

#include <neurvec/kernels/adaptive/controller.hpp>
#include <neurvec/kernels/adaptive/explicit.hpp>
#include <neurvec/kernels/adaptive/guard.hpp>
#include <neurvec/kernels/adaptive/rosenbrock.hpp>
#include <neurvec/kernels/adaptive/stiffness.hpp>
#include <neurvec/kernels/adaptive/tolerance.hpp>

namespace neurvec::detail {

/// A step is the functions from `attempt` to `follow_up`, in their order here. Until `conclude`, the
/// integrator's state is still that at the step's start. Those that have a Phase of their name never branch.
template <class Scheme, class System, class V>
struct Driver : Trial<Scheme, System, V> {
  using Real = RealOf<V>;
  using M = Math<V>;
  using Step = Trial<Scheme, System, V>;
  using Step::error;
  using Step::if_accepted;
  using Step::length;
  using Step::start;
  using Step::state;
  using Step::stepper;

  /// At the time `now`, which is `elapsed` into the run.
  /// Leaves in `stepper.next` the slope after a short Euler step.
  NEURVEC_HD void begin(const System& system, const Rules<V>& rules, const V& now, const V& elapsed) {
    initialise_state(system, rules, now, V(0), state, stepper.point, stepper.next);
    state.elapsed = elapsed;
  }

  NEURVEC_HD void attempt(const System& system, const Rules<V>& rules, const V& end) {
    this->take(system, rules, end);
    Tolerances<Scheme, System, V>::set_weights(system, rules, *this);
    if constexpr (Guardable<System>) {
      if (system.guarded) StepGuard<Scheme, System, V>::screen(system, rules, *this);
    }
  }

  NEURVEC_HD void review(const System& system, const Rules<V>& rules) {
    if (M::lanes_less(this->weights_alert, V(0)) != 0)
      Tolerances<Scheme, System, V>::adjust_weights(system, rules, *this);
    if constexpr (Guardable<System>) {
      examined_ = system.guarded && M::lanes_less(this->guard_alert, V(0)) != 0;
      if (examined_) StepGuard<Scheme, System, V>::examine(system, rules, *this);
    }
  }

  NEURVEC_HD void judge(const System& system, const Rules<V>& rules) {
    const V squares = stepper.error(this->weights, length * V(rules.direction), rules.rtol);
    V penalty = StagesInMemory<System> ? error : this->probe();
    if constexpr (Guardable<System>) {
      if (system.guarded) penalty += this->veto();
    }
    error = mul_add(squares, rough_constant<V>(Real(1) / Real(this->primal_states(system))), penalty);
  }

  /// Whether `settle` or `vote` may have anything to do.
  NEURVEC_HD bool may_settle(const Rules<V>& rules) const {
    return M::lanes_less(V(rules.start_up_level), state.starting_up) != 0;
  }

  NEURVEC_HD void settle(const Rules<V>& rules) {
    Tolerances<Scheme, System, V>::track_own_atols(rules, *this);
  }

  /// Only for a run that hands trajectories over.
  NEURVEC_HD void vote(const Rules<V>& rules) { vote_on_stiffness(rules, *this); }

  /// Keeps or rejects the step, and chooses the next.
  NEURVEC_HD void conclude(const Rules<V>& rules) {
    Tolerances<Scheme, System, V>::track_common_atols(rules, *this);
    const V factor = step_factor(stepper.stiff, stepper.error_order, state, length, error);
    const V wanted = rough_at_most(length, state.step) * factor;
    state.step = sizeof(Real) == 4 ? rough_at_most(wanted, V(rules.longest_step))
                                   : lower_to(V(rules.longest_step), wanted);
    this->advance();
    state.rejections = if_accepted(V(0), state.rejections + V(1));
  }

  NEURVEC_HD void follow_up(const Rules<V>& rules) {
    if (Guardable<System> && examined_) {
      state.step = lower_to(state.step, length * this->allowed_share);
      // The guard's rejections are no sign of noise.
      state.rejections = pick(this->veto(), V(1), state.rejections);
    }
    Tolerances<Scheme, System, V>::track_noise(rules, *this);
  }

  /// The next step, after an event has cut the `planned` one short. If its error was small, the planned step
  /// is restored.
  NEURVEC_HD V step_after_cut(const Rules<V>& /*rules*/, const V& planned, const V& /*taken*/) const {
    return M::choose_if_less(error, V(Real(0.25)), raise_to(state.step, planned), state.step);
  }

  /// The lanes that have reached the end, whose step has underflowed, or that should be handed over.
  NEURVEC_HD LaneMask stopping(const Rules<V>& rules) const {
    return ~(M::lanes_less(state.elapsed, V(rules.span)) & M::lanes_less(least_step(rules), state.step)) |
           M::lanes_less(V(rules.handover.patience), state.stiffness_votes);
  }

  /// Of a lane that has just concluded a step; `running` if it may go on.
  NEURVEC_HD Status status(const Rules<V>& rules, int lane) const {
    if (M::lane(state.elapsed, lane) >= rules.span) return Status::finished;
    if (M::lane(state.step, lane) > M::lane(least_step(rules), lane)) return Status::running;
    return M::lane(error, lane) <= Limits<Real>::largest ? Status::step_vanished : Status::not_finite;
  }

 private:
  NEURVEC_HD V least_step(const Rules<V>& rules) const {
    return this->age(rules) * V(Step::compensated ? Real(1e-11) : 2 * Step::epsilon);
  }

  /// Whether the guard has examined this step.
  bool examined_ = false;
};

}  // namespace neurvec::detail

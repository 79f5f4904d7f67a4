// An integrator's state, and the step that every lane has just tried from it.
#pragma once

#include <neurvec/kernels/adaptive/integrator_state.hpp>

namespace neurvec::detail {

/// Its `primal_dimension` states may be followed by their tangents along some `directions`.
template <class System>
concept Differentiable = requires(const System& system) { system.directions + system.primal_dimension; };

/// With `Compensated`, the time is summed with Kahan compensation. Adaptive steps in double need none: each
/// is rounded to what the time can move by.
template <class Scheme, class System, class V, bool Compensated = sizeof(RealOf<V>) == 4>
struct Trial {
  using Real = RealOf<V>;
  static constexpr bool compensated = Compensated;
  static constexpr int states = System::dimension;
  static constexpr Real epsilon = Limits<Real>::epsilon;

  using Carried = IntegratorState<V, states>;
  NEURVEC_CARRIED(Carried, state);
  Stepper<Scheme, System, V> stepper;
  /// The error weights: see tolerance.hpp.
  State<System, V> weights;
  /// The time at which the run began.
  V start;
  /// The elapsed time at the step's end, and |h|.
  V step_end;
  V length;
  /// E = mean_i (weight_i e_i)^2. The step is accepted if E < 1, and so not if E is NaN. Where the
  /// stages lie in memory, the pass that sets the weights leaves `probe` here.
  V error;
  /// What a stiff stepper's `take` has returned.
  V damping;
  /// These are below 0 where the weights may need adjusting, and where the guard must examine the step.
  V weights_alert;
  V guard_alert;
  /// The share of the step that the guard allows, and 1 where that rejects it.
  V allowed_share;
  NEURVEC_HD V veto() const { return is_below(allowed_share, V(1)); }

  NEURVEC_HD V time(const Rules<V>& rules) const { return mul_add(V(rules.direction), state.elapsed, start); }
  NEURVEC_HD V if_accepted(const V& yes, const V& no) const {
    return Math<V>::choose_if_less(error, V(1), yes, no);
  }
  NEURVEC_HD void copy_if_accepted(const V& from, V& to) const { copy_if_less(error, V(1), from, to); }
  NEURVEC_HD V less_compensation(const V& interval) const {
    return compensated ? interval - state.compensation : interval;
  }
  /// The scale of the rounding errors in the elapsed time: that time, but never 0.
  NEURVEC_HD V age(const Rules<V>& rules) const { return state.elapsed + V(rules.least_age); }

  /// Tries a step of `state.step`. One that would pass `end`, or stop within 1% of a step before it, goes to
  /// `end`.
  NEURVEC_HD void take(const System& system, const Rules<V>& rules, const V& end) {
    using M = Math<V>;
    const V remaining = less_compensation(end - state.elapsed);
    const V lengthened = state.step * rough_constant<V>(1.01);
    step_end =
        M::choose_if_less(lengthened, remaining,
                          state.elapsed + (compensated ? state.step + state.compensation : state.step), end);
    length = compensated ? M::choose_if_less(lengthened, remaining, state.step, remaining)
                         : step_end - state.elapsed;
    const V found = stepper.take(system, state.u, state.slope, time(rules), length * V(rules.direction));
    if (stepper.stiff) damping = found;
    reload_carried();
  }

  /// 0, or NaN if the step's end is not finite.
  NEURVEC_HD V probe() const {
    V sum(0);
    NEURVEC_SIZED_LOOP(states)
    for (int i = 0, n = weights.size(); i < n; ++i) sum = probe(i, sum);
    return sum;
  }
  NEURVEC_HD V probe(int i, const V& before) const {
    return mul_add(stepper.next[i] + stepper.next_slope()[i], V(0), before);
  }

  /// Those that are no tangents.
  NEURVEC_HD int primal_states([[maybe_unused]] const System& system) const {
    if constexpr (Differentiable<System>) {
      return system.primal_dimension;
    } else {
      return weights.size();
    }
  }

  /// Must come before `interpolate`. It does not change the state.
  NEURVEC_HD void prepare_interpolant(const System& system, const Rules<V>& rules) {
    stepper.prepare(system, state.u, time(rules), length * V(rules.direction));
  }
  /// theta at an elapsed time, kept within [0, 1].
  NEURVEC_HD V share_at(const V& elapsed) const {
    return raise_to(V(0), lower_to(V(1), less_compensation(elapsed - state.elapsed) / length));
  }
  NEURVEC_HD V interpolate(int i, const V& share) const { return dense_value(stepper, state.u, i, share); }

  /// Moves the state to the step's end, in the lanes that accept the step.
  NEURVEC_HD void advance() {
    NEURVEC_SIZED_LOOP(states)
    for (int i = 0, n = weights.size(); i < n; ++i) {
      copy_if_accepted(stepper.next[i], state.u[i]);
      copy_if_accepted(stepper.next_slope()[i], state.slope[i]);
    }
    if constexpr (compensated)
      state.compensation =
          if_accepted((length + state.compensation) - (step_end - state.elapsed), state.compensation);
    copy_if_accepted(step_end, state.elapsed);
  }
};

}  // namespace neurvec::detail

// Rejects a step that may have passed over what no stage of it saw: a pole, a smooth pulse, or an excursion
// past a clamp. Only a system that host/compile generates has a guard. It is `guarded` if it has any of
// those, and then:
//
//   screen(u, near, far, next, t, h)              a cheap test, which is below 0 if the step may be too long
//   step_share(u, near, far, next, t, h,          the share of its length that the step may have
//              weights, brief)
//
// Their arguments are the states' Bézier control points. A state `is_screened` or `is_guarded` if they read
// its.
#pragma once

#include <neurvec/kernels/adaptive/bezier.hpp>
#include <neurvec/kernels/adaptive/trial.hpp>
#include <neurvec/kernels/functions.hpp>

namespace neurvec::detail {

/// Until the dense output is built, its terms hold the control points.
/// The C++ of a system that needs no guard leaves all of that out.
template <class System>
concept Guardable = requires(const System& system) { system.guarded; };

template <class Scheme, Guardable System, class V>
class StepGuard {
 public:
  using Real = RealOf<V>;
  using Step = Trial<Scheme, System, V>;

  static NEURVEC_HD void screen(const System& system, const Rules<V>& rules, Step& trial) {
    auto& stepper = trial.stepper;
    const V h = trial.length * V(rules.direction);
    NEURVEC_SIZED_LOOP(System::dimension)
    for (int i = 0, n = trial.weights.size(); i < n; ++i) {
      if (system.is_screened(i)) set_points(trial, i, stepper.next[i], bends(trial, i, h));
    }
    trial.guard_alert =
        system.screen(trial.state.u, stepper.terms[0], stepper.terms[1], stepper.next, trial.time(rules), h);
    trial.allowed_share = V(1);
  }

  /// What a state does within its tolerance is noise, and is left out. So is its move, if its slope would not
  /// take it further than that in the whole run.
  NEURVEC_SELDOM static void examine(const System& system, const Rules<V>& rules, Step& trial) {
    auto& stepper = trial.stepper;
    const V h = trial.length * V(rules.direction);
    NEURVEC_SIZED_LOOP(System::dimension)
    for (int i = 0, n = trial.weights.size(); i < n; ++i) {
      if (!system.is_guarded(i)) continue;
      const V& from = trial.state.u[i];
      const auto [first, last] = bends(trial, i, h);
      // One that rises from 0 as a power of the time does not turn, though its cubic would.
      const V outward = lower_to(trial.state.slope[i] * h * from, stepper.next_slope()[i] * h * from);
      const V rising = is_at_most(V(0), outward) * is_below(V(4) * from * from, from * stepper.next[i]);
      const V bent =
          is_below(V(1), (neurvec::fabs(first) + neurvec::fabs(last)) * trial.weights[i]) * (V(1) - rising);
      const V reach = mul_add(neurvec::fabs(stepper.next_slope()[i]), V(rules.scale),
                              neurvec::fabs(stepper.next[i] - from));
      stepper.terms[2][i] = M::choose_if_less(reach * trial.weights[i], V(1), from, stepper.next[i]);
      set_points(trial, i, stepper.terms[2][i], {first * bent, last * bent});
    }
    const V brief =
        is_below(trial.length, trial.age(rules) * V(Real(1e-4) * rules.control.rtol + 64 * Step::epsilon));
    const V share = system.step_share(trial.state.u, stepper.terms[0], stepper.terms[1], stepper.terms[2],
                                      trial.time(rules), h, trial.weights, brief);
    trial.allowed_share = M::choose_if_less(trial.guard_alert, V(0), share, V(Limits<Real>::largest));
  }

 private:
  using M = Math<V>;
  /// A false alarm costs a step, so it is smaller than the root finder's.
  static constexpr double safety = 1.5;

  /// f magnifies a stiff state's error. Its first stage over gamma is its rate at theta = gamma, which gives
  /// a parabola.
  static NEURVEC_HD Bends<V> bends(const Step& trial, int i, const V& h) {
    const auto& stepper = trial.stepper;
    if (!stepper.stiff)
      return bends_of(trial.state.u[i], trial.state.slope[i], stepper.next[i], stepper.next_slope()[i], h);
    const V bend =
        mul_add(stepper.first_stage()[i], V(Real(1 / stepper.gamma)), trial.state.u[i] - stepper.next[i]) *
        V(Real(1 / (1 - 2 * stepper.gamma)));
    return {bend, -bend};
  }

  static NEURVEC_HD void set_points(Step& trial, int i, const V& to, const Bends<V>& bends) {
    const auto [near, far] = inner_points(trial.state.u[i], to, bends, safety);
    trial.stepper.terms[0][i] = near;
    trial.stepper.terms[1][i] = far;
  }
};

}  // namespace neurvec::detail

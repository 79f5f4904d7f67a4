// Each state's tolerance in a step: rtol times its size, plus a floor, which by default follows the largest
// size that it has had. The rest of this file is for the errors that no shorter step would cure.
//
// A function that seldom runs is called if any lane needs it, and leaves the other lanes' bits as they are.
#pragma once

#include <neurvec/kernels/adaptive/trial.hpp>

namespace neurvec::detail {

template <class Scheme, class System, class V>
class Tolerances {
 public:
  using Real = RealOf<V>;
  using Step = Trial<Scheme, System, V>;

  static NEURVEC_HD void set_weights(const System& system, const Rules<Real>& rules, Step& trial) {
    const auto& course = trial.course;
    NEURVEC_STAGE_UNROLL(states)
    for (int i = 0; i < states; ++i) {
      const V size = raise_to(neurvec::fabs(course.u[i]), neurvec::fabs(trial.attempt.next[i]));
      trial.weights[i] = V(1) / mul_add(size, V(rules.control.rtol), course.floor[i] + course.slack);
    }
    if (M::lanes_less(trial.length, blurred_length(rules, trial)) != 0) excuse_blur(system, rules, trial);
    if (M::lanes_less(trial.length, onset_length(rules, trial)) != 0) excuse_onsets(rules, trial);
  }

  /// Once the step has its error, and before the course moves.
  static NEURVEC_HD void update_floors(const Rules<Real>& rules, Step& trial) {
    if (rules.control.atol > 0 && rules.control.state_atols == nullptr) return;
    auto& course = trial.course;
    if (M::lanes_less(V(0), course.waking) != 0) watch_waking(rules, trial);
    NEURVEC_STAGE_UNROLL(states)
    for (int i = 0; i < states; ++i) {
      const Real growth =
          rules.control.state_atols != nullptr && rules.control.state_atols[i] > 0 ? 0 : rules.floor_growth;
      course.floor[i] = raise_to(course.floor[i], neurvec::fabs(course.u[i]) * V(growth));
    }
    course.slack = mul_add(course.slack, V(Real(0.9)), V(Limits<Real>::least));
    // Until rejections have come in a run, the slack is no more than a few of the least numbers.
    const V suspect =
        trial.if_accepted(V(0), course.rejections + is_below(V(16 * Limits<Real>::least), course.slack));
    if (M::lanes_less(V(0), suspect) != 0 && rules.control.state_atols == nullptr)
      add_slack(rules, trial, suspect);
  }

 private:
  using M = Math<V>;
  static constexpr int states = System::dimension;
  static constexpr Real epsilon = Limits<Real>::epsilon;
  /// Fewer states than this that stay at 0 wait for an input. More are the far side of a front.
  static constexpr Real front = 17;

  static NEURVEC_HD V is_zero(const V& x) { return M::choose_if_equal(x, V(0), V(1), V(0)); }

  static NEURVEC_HD V onset_length(const Rules<Real>& rules, const Step& trial) {
    return trial.age(rules) * V(rules.control.rtol * Real(0.01) + 1024 * epsilon);
  }

  /// A state that leaves 0 at a kink has an error as large as itself, however short the step. It is excused
  /// once the step pins down when it leaves.
  NEURVEC_SELDOM static void excuse_onsets(const Rules<Real>& rules, Step& trial) {
    const V onset = onset_length(rules, trial);
    for (int i = 0; i < states; ++i) {
      V& weight = trial.weights[i];
      weight = M::choose_if_equal(trial.course.u[i], V(0),
                                  M::choose_if_less(trial.length, onset, V(0), weight), weight);
    }
  }

  /// Twice the rounding of the time that the equations see.
  static NEURVEC_HD V blur(const Rules<Real>& rules, const Step& trial) {
    return (TimeDependent<System, V> ? neurvec::fabs(trial.start) + trial.reach : trial.age(rules)) *
           V(2 * epsilon);
  }

  /// In steps shorter than this, that rounding may matter. Equations that do not read the time may still have
  /// a state for a clock, which is allowed for in the very shortest.
  static NEURVEC_HD V blurred_length(const Rules<Real>& rules, const Step& trial) {
    return TimeDependent<System, V> ? blur(rules, trial) * V(1 / rules.control.rtol)
                                    : trial.age(rules) * V(Real(1e-6));
  }

  /// No tolerance can be tighter than what the rounding of time does to the step: at most its share of each
  /// state's change, and no more than it moves the slope.
  NEURVEC_SELDOM static void excuse_blur([[maybe_unused]] const System& system, const Rules<Real>& rules,
                                         Step& trial) {
    const auto& course = trial.course;
    const V limit = blurred_length(rules, trial);
    const V share = lower_to(V(Real(0.03)), blur(rules, trial) / trial.length);
    [[maybe_unused]] State<System, V>& later_slope = trial.attempt.terms[0];  // not yet in use
    if constexpr (TimeDependent<System, V>)
      evaluate_apart(system, course.u, later_slope,
                     mul_add(V(rules.direction), blur(rules, trial), trial.time(rules)));
    for (int i = 0; i < states; ++i) {
      V noise = share * neurvec::fabs(trial.attempt.next[i] - course.u[i]);
      if constexpr (TimeDependent<System, V>)
        noise = lower_to(noise, V(8) * trial.length * neurvec::fabs(later_slope[i] - course.slope[i]));
      V& weight = trial.weights[i];
      weight = M::choose_if_less(trial.length, limit, weight / raise_to(V(1), noise * weight), weight);
    }
  }

  /// The states that start at 0 wake each other within a few steps. Nothing foretells the size of those that
  /// wait for an input, so they give back the floors that they borrowed.
  NEURVEC_SELDOM static void watch_waking(const Rules<Real>& rules, Step& trial) {
    auto& course = trial.course;
    V asleep_before(0);
    V asleep(0);
    for (int i = 0; i < states; ++i) {
      asleep_before += is_zero(course.u[i]);
      asleep += is_zero(trial.attempt.next[i]);
    }
    const V waking = trial.if_accepted(course.waking * is_below(asleep, asleep_before), course.waking);
    const V giving_back = (course.waking - waking) * is_below(asleep, V(front));
    for (int i = 0; i < states; ++i) {
      if (rules.atol(i) == 0) course.floor[i] *= V(1) - giving_back * is_zero(trial.attempt.next[i]);
    }
    course.waking = waking;
  }

  /// A state that is 0 but for rounding, or lies ahead of a front, has its rejections in runs. They raise
  /// every floor, up to the rounding of the largest state, and the rise then fades. While a state has never
  /// been far above that slack, single rejections raise it too. An input that sets in must not.
  NEURVEC_SELDOM static void add_slack(const Rules<Real>& rules, Step& trial, const V& suspect) {
    auto& course = trial.course;
    V highest(0);
    V lowest(Limits<Real>::largest);
    V waiting(0);
    V setting_in(0);
    for (int i = 0; i < states; ++i) {
      highest = raise_to(highest, course.floor[i]);
      lowest = M::choose_if_less(V(0), course.floor[i], lower_to(lowest, course.floor[i]), lowest);
      waiting += is_zero(course.floor[i]);
      setting_in += is_zero(course.floor[i]) * (V(1) - is_zero(trial.attempt.next[i]));
    }
    const V ceiling = lower_to(course.most_slack, highest * V(1 + 2 * epsilon / rules.floor_growth));
    const V raised = raise_to(course.slack, lower_to(ceiling, raise_to(lowest, course.slack * V(1000))));
    const V cause = course.rejections + is_below(lowest, course.slack * V(Real(1e6) * rules.floor_growth));
    const V wanted = M::choose_if_less(V(0), setting_in * is_below(waiting, V(front)), V(0), suspect * cause);
    course.slack = M::choose_if_less(V(0), wanted, raised, course.slack);
  }
};

}  // namespace neurvec::detail

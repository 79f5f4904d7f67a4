// The error weights of a step:
//
//   weight_i = 1 / (rtol max(|u_i|, |next_i|) + atol_i + noise_atol)
//
// By default atol_i follows the largest size that state i has had. The rest of this file loosens the weights
// where no shorter step would lower the error, and tightens those of a siphon: a set of states whose slopes
// vanish with them, and which may grow back from however little is left. A generated system says which states
// are `in_siphon`, and gives the largest |u| of each one's in `siphon_sizes`.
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

  static NEURVEC_HD void set_weights(const System& system, const Rules<V>& rules, Step& trial) {
    const auto& state = trial.state;
    [[maybe_unused]] V probe(0);
    NEURVEC_SIZED_LOOP(states)
    for (int i = 0, n = trial.weights.size(); i < n; ++i) {
      if constexpr (StagesInMemory<System>) probe = trial.probe(i, probe);
      const V atol = state.atol[i] + state.noise_atol;
      const auto tolerance_at = [&](const V& value) { return mul_add(value, V(rules.control.rtol), atol); };
      // A GPU would spend an instruction on the trailing word of a double's size.
      trial.weights[i] =
          rough_reciprocal(is_rough<V> && sizeof(Real) == 8
                               ? rough_raise_to(tolerance_at(neurvec::fabs(state.u[i])),
                                                tolerance_at(neurvec::fabs(trial.stepper.next[i])))
                               : tolerance_at(rough_size(state.u[i], trial.stepper.next[i])));
    }
    if constexpr (StagesInMemory<System>) trial.error = probe;
    if constexpr (Differentiable<System>) {
      if (system.directions > 0) loosen_tangents(system, rules, trial);
    }
    V alert = mul_add(-trial.age(rules), V(rules.alert_share), trial.length);
    if (uses_time<V>(system))
      alert = rough_lower_to(alert, trial.length - roundoff_limited_length(system, rules, trial));
    if constexpr (Generated<System>) {
      if (system.has_siphons) alert = depth(system, rules, trial, alert);
      if (system.has_sigmoids) alert = rough_lower_to(alert, -waking(system, trial));
    }
    trial.weights_alert = alert;
  }

  static NEURVEC_HD void adjust_weights(const System& system, const Rules<V>& rules, Step& trial) {
    if constexpr (Generated<System>) {
      if (system.has_siphons) follow_siphons(system, rules, trial);
      if (system.has_sigmoids && M::lanes_less(V(0), waking(system, trial)) != 0)
        allow_for_sigmoids(system, rules, trial);
    }
    if (rules.caps.given()) apply_caps(rules, trial);
    if (M::lanes_less(trial.length, roundoff_limited_length(system, rules, trial)) != 0)
      allow_for_time_roundoff(system, rules, trial);
    if (M::lanes_less(trial.length, onset_length(rules, trial)) != 0) allow_for_onsets(rules, trial);
  }

  /// These three update the atols once the step has its error, in this order. The state advances just before
  /// the last.
  static NEURVEC_HD void track_own_atols(const Rules<V>& rules, Step& trial) {
    auto& state = trial.state;
    const Real* const given = rules.control.state_atols;
    if ((rules.control.atol == 0 || given != nullptr) && M::lanes_less(V(0), state.starting_up) != 0)
      track_start_up(rules, trial);
    if (given != nullptr) raise_atols(trial, [&](int i) { return V(given[i] > 0 ? 0 : rules.atol_growth); });
  }

  static NEURVEC_HD void track_common_atols(const Rules<V>& rules, Step& trial) {
    raise_atols(trial, [&](int /*i*/) { return V(rules.common_atol_growth); });
    trial.state.noise_atol =
        mul_add(trial.state.noise_atol, rough_constant<V>(0.9), least_noise_atol(rules, trial.state));
  }

  static NEURVEC_HD void track_noise(const Rules<V>& rules, Step& trial) {
    const auto& state = trial.state;
    if (M::lanes_less(V(0), trial.if_accepted(V(0), V(1))) == 0) return;
    // Until there have been consecutive rejections, noise_atol stays near its least.
    const V suspect =
        trial.if_accepted(V(0), M::choose_if_less(V(16) * least_noise_atol(rules, state), state.noise_atol,
                                                  V(1), state.rejections - V(1)));
    if (M::lanes_less(V(0), suspect) != 0 && rules.common_atol_growth > 0)
      raise_noise_atol(rules, trial, suspect);
  }

 private:
  using M = Math<V>;
  static constexpr int states = System::dimension;
  static constexpr Real epsilon = Limits<Real>::epsilon;
  /// If fewer states than this stay at 0, they are taken to wait for an input. If more do, they are taken to
  /// lie ahead of a travelling front.
  static constexpr Real front = 17;
  /// The mean square over the directions of any tangents joins the states' error, at this many times their
  /// tolerance. The states are then held as tightly as without them.
  static constexpr Real tangent_slack = 4;

  static NEURVEC_HD V is_zero(const V& x) { return M::choose_if_equal(x, V(0), V(1), V(0)); }

  /// A tangent whose terms cancel is all rounding error, so none is held to less than some roundings of its
  /// state.
  static NEURVEC_HD void loosen_tangents(const System& system, const Rules<V>& rules, Step& trial) {
    const V share(1 / (tangent_slack * Math<Real>::sqrt(Real(system.directions))));
    const V most = V(rules.control.rtol) * V(1 / (32 * epsilon));
    const int own = system.primal_dimension;
    NEURVEC_SIZED_LOOP(states)
    for (int i = own, state = 0, n = trial.weights.size(); i < n;
         ++i, state = state + 1 < own ? state + 1 : 0)
      trial.weights[i] = share * lower_to(trial.weights[i], most * trial.weights[state]);
  }

  template <class Growth>
  static NEURVEC_HD void raise_atols(Step& trial, const Growth& growth) {
    auto& state = trial.state;
    NEURVEC_SIZED_LOOP(states)
    for (int i = 0, n = trial.weights.size(); i < n; ++i)
      state.atol[i] = rough_raise_to(state.atol[i], neurvec::fabs(state.u[i]) * growth(i));
  }

  static NEURVEC_HD void lower_atol(const Rules<V>& rules, Step& trial, int i, const V& atol) {
    const V size = raise_to(neurvec::fabs(trial.state.u[i]), neurvec::fabs(trial.stepper.next[i]));
    trial.weights[i] = raise_to(trial.weights[i],
                                V(1) / mul_add(size, V(rules.control.rtol), atol + V(Limits<Real>::least)));
  }

  /// Below 0 if a siphon's default atol starts to tell, as it does once it has fallen by four orders. The
  /// dense output's terms are not yet in use, and one holds the siphons' sizes.
  static NEURVEC_HD V depth(const System& system, const Rules<V>& rules, Step& trial, const V& most) {
    State<System, V>& sizes = trial.stepper.terms[2];
    system.siphon_sizes(trial.state.u, trial.time(rules), sizes);
    V lowest = most;
    NEURVEC_SIZED_LOOP(states)
    for (int i = 0, n = trial.primal_states(system); i < n; ++i) {
      if (system.in_siphon(i))
        lowest = rough_lower_to(lowest,
                                mul_add(sizes[i] * V(Real(1e4)), V(rules.atol_growth), -trial.state.atol[i]));
    }
    return lowest;
  }

  /// From there it follows the siphon's present size, down to `Rules::deepest_dip` of what it was.
  NEURVEC_SELDOM static void follow_siphons(const System& system, const Rules<V>& rules, Step& trial) {
    const V fallen = depth(system, rules, trial, V(0));
    NEURVEC_SIZED_LOOP(states)
    for (int i = 0, n = trial.weights.size(); i < n; ++i) {
      if (!system.in_siphon(i) || rules.given_atol(i) > 0) continue;
      const V atol = raise_to(trial.stepper.terms[2][i] * V(rules.atol_growth),
                              trial.state.atol[i] * V(rules.deepest_dip));
      lower_atol(rules, trial, i, M::choose_if_less(fallen, V(0), atol, V(Limits<Real>::largest)));
    }
  }

  NEURVEC_SELDOM static void apply_caps(const Rules<V>& rules, Step& trial) {
    NEURVEC_SIZED_LOOP(states)
    for (int i = 0, n = trial.weights.size(); i < n; ++i) {
      if (rules.caps.of(i) > 0) lower_atol(rules, trial, i, V(rules.caps.of(i)));
    }
  }

  /// Above 0 if a state whose slope `sums_sigmoids` is leaving 0, and has no atol.
  static NEURVEC_HD V waking(const System& system, const Step& trial) {
    V moves(0);
    NEURVEC_SIZED_LOOP(states)
    for (int i = 0, n = trial.weights.size(); i < n; ++i) {
      if (system.sums_sigmoids(i))
        moves += M::choose_if_equal(trial.state.atol[i], V(0), neurvec::fabs(trial.stepper.next[i]), V(0));
    }
    return moves;
  }

  /// It wakes to their rounding noise, and takes its atol from that. `term_sizes` gives the sum of the sizes
  /// of each such slope's terms.
  NEURVEC_SELDOM static void allow_for_sigmoids(const System& system, const Rules<V>& rules, Step& trial) {
    State<System, V>& sizes = trial.stepper.terms[0];  // not yet in use
    system.term_sizes(trial.state.u, trial.time(rules), sizes);
    for (int i = 0; i < sizes.size(); ++i) {
      if (!system.sums_sigmoids(i)) continue;
      V& atol = trial.state.atol[i];
      const V noise = finite_or_zero(sizes[i] * V(Real(1e-3) * epsilon * rules.scale)) * is_zero(atol) *
                      (V(1) - is_zero(trial.stepper.next[i]));
      atol += noise;
      trial.weights[i] =
          M::choose_if_less(V(0), noise, lower_to(trial.weights[i], V(1) / noise), trial.weights[i]);
    }
  }

  static NEURVEC_HD V onset_length(const Rules<V>& rules, const Step& trial) {
    return trial.age(rules) * V(rules.onset_share);
  }

  /// A state that leaves 0 at a kink has a relative error near 1, however short the step. Its weight is 0
  /// once the step is short enough to locate the kink to 0.01 rtol of the elapsed time.
  NEURVEC_SELDOM static void allow_for_onsets(const Rules<V>& rules, Step& trial) {
    const V onset = onset_length(rules, trial);
    for (int i = 0; i < trial.weights.size(); ++i) {
      V& weight = trial.weights[i];
      weight = M::choose_if_equal(trial.state.u[i], V(0),
                                  M::choose_if_less(trial.length, onset, V(0), weight), weight);
    }
  }

  /// Twice the rounding error of the time that f sees.
  static NEURVEC_HD V time_roundoff(const System& system, const Rules<V>& rules, const Step& trial) {
    return (uses_time<V>(system) ? neurvec::fabs(trial.start) + trial.step_end : trial.age(rules)) *
           V(2 * epsilon);
  }

  /// In steps shorter than this, the rounding of the time may exceed rtol. An autonomous system may still
  /// have a state for a clock, which is allowed for in the very shortest steps.
  static NEURVEC_HD V roundoff_limited_length(const System& system, const Rules<V>& rules,
                                              const Step& trial) {
    return uses_time<V>(system) ? time_roundoff(system, rules, trial) * V(rules.inverse_rtol)
                                : trial.age(rules) * coefficient<V, clock_share>();
  }

  /// No state's tolerance is kept below what rounding the time by dt changes in a step's result, about
  ///   min(dt / h |next - u|, 8 h |f(t + dt, u) - f(t, u)|).
  NEURVEC_SELDOM static void allow_for_time_roundoff(const System& system, const Rules<V>& rules,
                                                     Step& trial) {
    const auto& state = trial.state;
    const V limit = roundoff_limited_length(system, rules, trial);
    const V share = lower_to(V(Real(0.03)), time_roundoff(system, rules, trial) / trial.length);
    State<System, V>& later_slope = trial.stepper.terms[0];  // not yet in use
    if (uses_time<V>(system))
      evaluate_apart(system, state.u, later_slope,
                     mul_add(V(rules.direction), time_roundoff(system, rules, trial), trial.time(rules)));
    for (int i = 0; i < trial.weights.size(); ++i) {
      V noise = share * neurvec::fabs(trial.stepper.next[i] - state.u[i]);
      if (uses_time<V>(system))
        noise = lower_to(noise, V(8) * trial.length * neurvec::fabs(later_slope[i] - state.slope[i]));
      V& weight = trial.weights[i];
      weight = M::choose_if_less(trial.length, limit, weight / raise_to(V(1), noise * weight), weight);
    }
  }

  /// States that start at 0 and are driven by others leave 0 within a few steps. A state that is still 0
  /// after this start-up has no known scale, so the atol that it was assumed to have is reset to 0.
  NEURVEC_SELDOM static void track_start_up(const Rules<V>& rules, Step& trial) {
    auto& state = trial.state;
    V zeros_before(0);
    V zeros(0);
    for (int i = 0; i < trial.weights.size(); ++i) {
      zeros_before += is_zero(state.u[i]);
      zeros += is_zero(trial.stepper.next[i]);
    }
    const V starting_up =
        trial.if_accepted(state.starting_up * is_below(zeros, zeros_before), state.starting_up);
    const V resetting = (state.starting_up - starting_up) * is_below(zeros, V(front));
    for (int i = 0; i < trial.weights.size(); ++i) {
      if (rules.given_atol(i) == 0) state.atol[i] *= V(1) - resetting * is_zero(trial.stepper.next[i]);
    }
    state.starting_up = starting_up;
  }

  /// A state that is 0 but for rounding noise, or that lies ahead of a front, causes consecutive rejections.
  /// Each raises noise_atol 1000-fold, up to the rounding error of the largest state, and it then decays by
  /// 0.9 in every step. While some state has never been far above noise_atol, single rejections raise it too.
  /// The onset of an input never does.
  NEURVEC_SELDOM static void raise_noise_atol(const Rules<V>& rules, Step& trial, const V& suspect) {
    auto& state = trial.state;
    V highest(0);
    V lowest(Limits<Real>::largest);
    V waiting(0);
    V setting_in(0);
    for (int i = 0; i < trial.weights.size(); ++i) {
      highest = raise_to(highest, state.atol[i]);
      lowest = M::choose_if_less(V(0), state.atol[i], lower_to(lowest, state.atol[i]), lowest);
      waiting += is_zero(state.atol[i]);
      setting_in += is_zero(state.atol[i]) * (V(1) - is_zero(trial.stepper.next[i]));
    }
    const V ceiling = lower_to(state.max_noise_atol, highest * V(rules.most_noise_share));
    const V raised =
        raise_to(state.noise_atol, lower_to(ceiling, raise_to(lowest, state.noise_atol * V(1000))));
    const V cause = state.rejections - V(1) + is_below(lowest, state.noise_atol * V(rules.control.rtol));
    const V wanted = M::choose_if_less(V(0), setting_in * is_below(waiting, V(front)), V(0), suspect * cause);
    state.noise_atol = M::choose_if_less(V(0), wanted, raised, state.noise_atol);
  }
};

}  // namespace neurvec::detail

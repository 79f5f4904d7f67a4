// The integrator's state between two steps, and its initialisation.
//
// Times are measured from the start of the run and are never negative, so that a late start costs the steps
// no precision.
#pragma once

#include <neurvec/kernels/adaptive/control.hpp>
#include <neurvec/kernels/adaptive/stepper.hpp>

namespace neurvec::detail {

template <class Visit, class V, int N>
NEURVEC_HD void visit_array(const Visit& visit, Vec<V, N>& array) {
  NEURVEC_SIZED_LOOP(N)
  for (int i = 0, n = array.size(); i < n; ++i) visit(array[i]);
}

template <class Visit, class... Arrays>
NEURVEC_HD void visit_arrays(const Visit& visit, Arrays&... arrays) {
  (visit_array(visit, arrays), ...);
}

/// They must be all the members of `Sample`, a struct of floats, but for its `Arrays` arrays of one element.
template <class Sample, int Arrays, class Visit, class... Scalars>
NEURVEC_HD void visit_scalars(const Visit& visit, Scalars&... scalars) {
  static_assert(sizeof(Sample) == (Arrays + sizeof...(Scalars)) * sizeof(float));
  (visit(scalars), ...);
}

/// One lane of it can be stored, and resumed later by any scheme.
template <class V, int D>
struct IntegratorState {
  Vec<V, D> u;
  /// f(t, u).
  Vec<V, D> slope;
  /// Each state's effective atol: the given one, or by default `default_atol_ratio` rtol max |u_i| over the
  /// trajectory so far.
  Vec<V, D> atol;
  V elapsed;
  /// The rounding error of `elapsed`, as in Kahan summation. Without it, a float could not take steps far
  /// shorter than the run.
  V compensation;
  V step;
  /// The last accepted step, and log2 of its mean squared error, for the controller's predictive term.
  V last_step;
  V last_error;
  /// Consecutive rejected steps.
  V rejections;
  /// Added to every atol while rounding noise holds the step back: see tolerance.hpp.
  V noise_atol;
  /// Its limit: rtol times the smallest initial |u_i| that is not 0.
  V max_noise_atol;
  /// Grows with each step that the other kind of scheme, stiff or explicit, would take better: see
  /// stiffness.hpp.
  V stiffness_votes;
  /// 1 during start-up, which lasts until a step is accepted in which no state leaves 0.
  V starting_up;

  /// Calls `visit` on each V.
  template <class Visit>
  NEURVEC_HD void for_each_word(const Visit& visit) {
    visit_arrays(visit, u, slope, atol);
    visit_scalars<IntegratorState<float, 1>, 3>(visit, elapsed, compensation, step, last_step, last_error,
                                                rejections, noise_atol, max_noise_atol, stiffness_votes,
                                                starting_up);
  }
};

/// The numbers in an IntegratorState.
NEURVEC_HD constexpr int integrator_words(int dimension) {
  constexpr int for_one = sizeof(IntegratorState<float, 1>) / sizeof(float);
  constexpr int for_two = sizeof(IntegratorState<float, 2>) / sizeof(float);
  return for_one + (for_two - for_one) * (dimension - 1);
}

/// When a scheme hands a trajectory over to the other kind. Stiffness is h |lambda|, for the largest
/// eigenvalue lambda of the Jacobian.
template <class Real>
struct Handover {
  /// An explicit scheme votes for a handover in steps above this, and a stiff one in steps below. With 0,
  /// neither does.
  Real stiffness = 0;
  /// The votes past which it hands over.
  Real patience = 0;
};

/// A state's default atol is this, times rtol, times the largest |u_i| that it has had.
inline constexpr double default_atol_ratio = 1e-6;

/// A siphon's default atol follows it down by this factor. Each further order costs steps, also where it
/// never grows back.
template <class Real>
inline constexpr auto default_deepest_dip = Real(sizeof(Real) == 4 ? 1e-22 : 1e-40);

/// For a system that does not use time, `roundoff_limited_length` of tolerance.hpp is this share of the age.
inline constexpr double clock_share = 1e-6;

/// Given atols that only ever lower the default: one for all states, or one for each. 0 is none.
template <class Real>
struct AtolCaps {
  Real common = 0;
  const Real* by_state = nullptr;

  NEURVEC_HD bool given() const { return common > 0 || by_state != nullptr; }
  NEURVEC_HD Real of(int i) const { return by_state != nullptr ? by_state[i] : common; }
};

/// The settings that all trajectories of a run share, and what follows from them alone.
template <class Scalar>
struct RunRules {
  using Real = RealOf<Scalar>;

  Control<Scalar> control;
  Handover<Scalar> handover;
  /// |end - start|, and the sign of end - start.
  Scalar span;
  Scalar direction;
  /// The length of time that rules of thumb go by: the span, unless that only bounds the run.
  Scalar scale;
  Scalar longest_step;
  /// What Trial::age is at the start.
  Scalar least_age;
  /// rtol times `default_atol_ratio`; and the same if every state has the default atol, or else 0.
  Scalar atol_growth;
  Scalar common_atol_growth;
  RelativeTolerance<Scalar> rtol;
  Scalar deepest_dip;
  AtolCaps<Scalar> caps;
  /// A step that is shorter than this share of the age has its weights adjusted. With caps, every step has.
  Scalar alert_share;
  /// That of `onset_length`.
  Scalar onset_share;
  Scalar inverse_rtol;
  /// See `least_noise_atol`.
  Scalar least_noise_share;
  /// A state's atol and its rounding error together, in units of that atol.
  Scalar most_noise_share;
  /// A step has more to settle than the common atols if IntegratorState::starting_up is above this, which may
  /// stand for always or for never.
  Scalar start_up_level;
  bool hands_over;

  /// A `strict` solve stands for the truth. It takes given atols as caps, and follows a siphon to any depth.
  static NEURVEC_HD RunRules of(Control<Scalar> control, Scalar duration,
                                const Handover<Scalar>& handover = {}, bool strict = false,
                                Scalar time_scale = 0) {
    constexpr Real epsilon = Limits<Real>::epsilon;
    const AtolCaps<Scalar> caps =
        strict ? AtolCaps<Scalar>{control.atol, control.state_atols} : AtolCaps<Scalar>{};
    if (strict) {
      control.atol = 0;
      control.state_atols = nullptr;
    }
    const Scalar span = neurvec::fabs(duration);
    const Scalar scale = time_scale > 0 ? time_scale : span;
    const Scalar growth = control.rtol * Scalar(default_atol_ratio);
    const Scalar common_growth = control.atol > 0 || control.state_atols != nullptr ? 0 : growth;
    const Scalar onset_share = control.rtol * Real(0.01) + 1024 * epsilon;
    return {.control = control,
            .handover = handover,
            .span = span,
            .direction = Scalar(duration < 0 ? -1 : 1),
            .scale = scale,
            .longest_step = control.max_step > 0 ? smaller(control.max_step, span) : span,
            .least_age = epsilon * epsilon * epsilon * scale,
            .atol_growth = growth,
            .common_atol_growth = common_growth,
            .rtol = {control.rtol, neurvec::sqrt(neurvec::sqrt(neurvec::sqrt(control.rtol)))},
            .deepest_dip = strict ? 0 : default_deepest_dip<Scalar>,
            .caps = caps,
            .alert_share = caps.given() ? Limits<Real>::largest : raise_to(onset_share, Real(clock_share)),
            .onset_share = onset_share,
            .inverse_rtol = 1 / control.rtol,
            .least_noise_share = common_growth * Real(sizeof(Real) == 4 ? 0 : 1e-72),
            .most_noise_share = 1 + 2 * epsilon / growth,
            .start_up_level = Scalar(
                control.state_atols != nullptr || handover.stiffness > 0 ? -1 : (control.atol == 0 ? 0 : 1)),
            .hands_over = handover.stiffness > 0};
  }

  /// 0 if the state's atol is the default.
  NEURVEC_HD Scalar given_atol(int i) const {
    return control.state_atols != nullptr ? control.state_atols[i] : control.atol;
  }
};

template <class V>
using Rules = RunRules<ScalarOf<V>>;

/// What `noise_atol` decays toward. With default atols, a state that wakes in the far tail of a pulse is not
/// followed more than about 90 orders below the others.
template <class V, int D>
NEURVEC_HD V least_noise_atol(const Rules<V>& rules, const IntegratorState<V, D>& state) {
  using Real = RealOf<V>;
  if constexpr (sizeof(Real) == 4) {
    return V(Limits<Real>::least);
  } else {
    return mul_add(rough_at_most(state.max_noise_atol, V(1)), V(rules.least_noise_share),
                   V(Limits<Real>::least));
  }
}

/// Fills in a state whose `u` is set, `elapsed` into its run. It estimates u' from f at the start, and u''
/// from f after a very short Euler step. The first step is then
///
///   h = rtol^(1/8) / r,   r = max(10 / span, max_i |u'_i / u_i|) or any larger |u''_i| / (r |u_i| + |u'_i|)
///
/// Only ratios within one state enter, so it is the same in any units. `moved` and `change` are scratch
/// space.
///
/// A state that starts at 0 has no scale yet, and with atol = 0 the step would have to resolve a power of t
/// of any order. It is assumed to be as large as the smallest other state, or smaller if u' and u'' predict
/// that.
template <class System, class V, int D>
NEURVEC_SELDOM void initialise_state(const System& system, const Rules<V>& rules, const V& start,
                                     const V& elapsed, IntegratorState<V, D>& state, Vec<V, D>& moved,
                                     Vec<V, D>& change) {
  using Real = RealOf<V>;
  using M = Math<V>;
  const V largest(Limits<Real>::largest);
  const V span(rules.scale);
  evaluate_apart(system, state.u, state.slope, start);
  V rate = V(10) / span;
  V assumed = largest;
  for (int i = 0; i < moved.size(); ++i) {
    const V size = neurvec::fabs(state.u[i]);
    rate = raise_to(rate, finite_or_zero(neurvec::fabs(state.slope[i]) / size));
    assumed = lower_to(assumed, M::choose_if_equal(size, V(0), largest, size));
  }
  state.max_noise_atol = assumed * V(rules.control.rtol);
  const V probe = V(Real(1e-3)) / rate;
  const V signed_probe = probe * V(rules.direction);
  for (int i = 0; i < moved.size(); ++i) moved[i] = mul_add(signed_probe, state.slope[i], state.u[i]);
  evaluate_apart(system, moved, change, start + signed_probe);

  V fastest = rate;
  V predicted(0);
  for (int i = 0; i < moved.size(); ++i) {
    const V size = neurvec::fabs(state.u[i]);
    const V bend = neurvec::fabs(change[i] - state.slope[i]);
    const V curvature = finite_or_zero(bend / probe);
    // An input that rises from 0 at a jump is read a few roundings later, where it is tiny but not 0.
    const V faint = mul_add(curvature * elapsed, V(Real(sizeof(Real) == 4 ? 1e-5 : 1e-11)),
                            finite_or_zero(bend) * V(Limits<Real>::epsilon * Limits<Real>::epsilon));
    const V speed =
        M::choose_if_less(neurvec::fabs(state.slope[i]), faint, V(0), neurvec::fabs(state.slope[i]));
    const V own_rate = finite_or_zero(curvature / mul_add(size, rate, speed));
    fastest = raise_to(fastest, own_rate);
    state.atol[i] = M::choose_if_equal(size, V(0), speed / raise_to(V(1) / span, own_rate), size);
    const V reach = M::choose_if_equal(speed, V(0), curvature * span * span, state.atol[i]);
    predicted = raise_to(predicted, M::choose_if_equal(size, V(0), reach, V(0)));
  }
  assumed = finite_or_zero(M::choose_if_less(V(0), predicted, lower_to(assumed, predicted), assumed));
  for (int i = 0; i < moved.size(); ++i) {
    const V own = M::choose_if_less(V(0), state.atol[i], lower_to(assumed, state.atol[i]), assumed);
    const V size = M::choose_if_equal(state.u[i], V(0), own, state.atol[i]);
    state.atol[i] = rules.given_atol(i) > 0 ? V(rules.given_atol(i)) : size * V(rules.atol_growth);
  }
  state.step =
      rules.control.first_step > 0 ? V(rules.control.first_step) : V(rules.rtol.eighth_root) / fastest;
  state.step = lower_to(V(rules.longest_step), state.step);
  state.elapsed = state.compensation = state.last_step = state.last_error = V(0);
  state.rejections = state.stiffness_votes = V(0);
  state.starting_up = V(1);
  state.noise_atol = least_noise_atol(rules, state);
}

}  // namespace neurvec::detail

// Where a trajectory stands between two steps, and how it starts.
//
// Times are lengths from the start of the run, so that a late start costs the steps no precision.
#pragma once

#include <neurvec/kernels/adaptive/attempt.hpp>
#include <neurvec/kernels/adaptive/control.hpp>

namespace neurvec::detail {

/// A plain run of V, so that one lane of it can be put away and taken up again by any scheme.
template <class V, int D>
struct Course {
  Vec<V, D> u;
  Vec<V, D> slope;
  /// Each state's absolute tolerance.
  Vec<V, D> floor;
  V elapsed;
  /// What rounding has taken from it. A float needs that, or its steps could not be far shorter than the run.
  V residue;
  V step;
  /// The last accepted step, and the log2 of its squared error.
  V last_step;
  V last_error;
  /// In a row, just now.
  V rejections;
  /// Joins every floor while rounding noise holds the step back.
  V slack;
  /// The tolerance of the smallest state that did not start at 0, which the slack must not pass.
  V most_slack;
  /// Grows with each step that the other kind of scheme would take better.
  V evidence;
  /// 1 until a step has been accepted in which no state left 0.
  V waking;

  static constexpr int words = 3 * D + 10;
};

template <class To, class From, int D>
NEURVEC_HD void convert_lane(Course<To, D>& to, const Course<From, D>& from) {
  convert_lane(to.u, from.u);
  convert_lane(to.slope, from.slope);
  convert_lane(to.floor, from.floor);
  convert_members<Course<To, 0>::words>(&to.elapsed, &from.elapsed);
}

/// When a scheme gives a trajectory up. Stiffness is the step times the largest eigenvalue's size, estimated
/// from two slopes at the step's end.
template <class Real>
struct Handover {
  /// An explicit scheme counts the steps above it, and a stiff one those below. 0 never hands over.
  Real stiffness = 0;
  Real patience = 0;
};

/// The default atol of a state is this share of rtol times the largest size that it has had.
inline constexpr double floor_share = 1e-6;

/// What is the same for all trajectories of a run.
template <class Real>
struct Rules {
  Control<Real> control;
  Handover<Real> handover;
  /// The run's length, and 1 or -1.
  Real span;
  Real direction;
  Real longest_step;
  /// rtol times `floor_share`.
  Real floor_growth;
  Relative<Real> rtol;

  NEURVEC_HD Rules(const Control<Real>& wanted, Real duration, const Handover<Real>& switching = {})
      : control(wanted),
        handover(switching),
        span(neurvec::fabs(duration)),
        direction(duration < 0 ? -1 : 1),
        longest_step(wanted.max_step > 0 ? smaller(wanted.max_step, span) : span),
        floor_growth(wanted.rtol * Real(floor_share)),
        rtol{wanted.rtol, neurvec::sqrt(neurvec::sqrt(neurvec::sqrt(wanted.rtol)))} {}

  /// 0 if the state's atol is the default.
  NEURVEC_HD Real atol(int state) const {
    return control.state_atols != nullptr ? control.state_atols[state] : control.atol;
  }
};

/// Fills in a course whose `u` is set, from the slopes at the start and a very short Euler step later. Only
/// ratios of one state's values enter the first step, so it is the same in any units. `moved` and `change`
/// are room to work in.
///
/// A state that starts at 0 has no size yet, and without a floor the step would have to resolve a power of t
/// of any order. It borrows the least size of the others, or less if those that start at 0 promise less.
template <class System, class V, int D>
NEURVEC_SELDOM void begin_course(const System& system, const Rules<RealOf<V>>& rules, const V& start,
                                 Course<V, D>& course, Vec<V, D>& moved, Vec<V, D>& change) {
  using Real = RealOf<V>;
  using M = Math<V>;
  const V largest(Limits<Real>::largest);
  const V span(rules.span);
  evaluate_apart(system, course.u, course.slope, start);
  V rate = V(10) / span;
  V borrowed = largest;
  for (int i = 0; i < D; ++i) {
    const V size = neurvec::fabs(course.u[i]);
    rate = raise_to(rate, finite_or_zero(neurvec::fabs(course.slope[i]) / size));
    borrowed = lower_to(borrowed, M::choose_if_equal(size, V(0), largest, size));
  }
  course.most_slack = borrowed * V(rules.control.rtol);
  const V probe = V(Real(1e-3)) / rate;
  const V signed_probe = probe * V(rules.direction);
  for (int i = 0; i < D; ++i) moved[i] = mul_add(signed_probe, course.slope[i], course.u[i]);
  evaluate_apart(system, moved, change, start + signed_probe);

  V fastest = rate;
  V promised(0);
  for (int i = 0; i < D; ++i) {
    const V size = neurvec::fabs(course.u[i]);
    const V bend = neurvec::fabs(change[i] - course.slope[i]);
    const V curvature = finite_or_zero(bend / probe);
    // An input that sets in at the start may be read a rounding after it, where it is all but 0.
    const V faint = finite_or_zero(bend) * V(Limits<Real>::epsilon * Limits<Real>::epsilon);
    const V speed =
        M::choose_if_less(neurvec::fabs(course.slope[i]), faint, V(0), neurvec::fabs(course.slope[i]));
    const V own_rate = finite_or_zero(curvature / mul_add(size, rate, speed));
    fastest = raise_to(fastest, own_rate);
    course.floor[i] = M::choose_if_equal(size, V(0), speed / raise_to(V(1) / span, own_rate), size);
    const V reach = M::choose_if_equal(speed, V(0), curvature * span * span, course.floor[i]);
    promised = raise_to(promised, M::choose_if_equal(size, V(0), reach, V(0)));
  }
  borrowed = finite_or_zero(M::choose_if_less(V(0), promised, lower_to(borrowed, promised), borrowed));
  for (int i = 0; i < D; ++i) {
    const V own = M::choose_if_less(V(0), course.floor[i], lower_to(borrowed, course.floor[i]), borrowed);
    const V size = M::choose_if_equal(course.u[i], V(0), own, course.floor[i]);
    course.floor[i] = rules.atol(i) > 0 ? V(rules.atol(i)) : size * V(rules.floor_growth);
  }
  course.step =
      rules.control.first_step > 0 ? V(rules.control.first_step) : V(rules.rtol.eighth_root) / fastest;
  course.step = lower_to(V(rules.longest_step), course.step);
  course.elapsed = course.residue = course.last_step = course.last_error = V(0);
  course.rejections = course.evidence = V(0);
  course.waking = V(1);
  course.slack = V(Limits<Real>::least);
}

}  // namespace neurvec::detail

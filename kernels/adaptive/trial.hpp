// A course, and the step that every lane has just tried from it.
#pragma once

#include <neurvec/kernels/adaptive/course.hpp>

namespace neurvec::detail {

/// With `Compensated`, time keeps what rounding takes from it. A double's adaptive steps need not: it
/// resolves steps that are short enough, and they are just what its time moves by.
template <class Scheme, class System, class V, bool Compensated = sizeof(RealOf<V>) == 4>
struct Trial {
  using Real = RealOf<V>;
  static constexpr bool compensated = Compensated;
  static constexpr int states = System::dimension;
  static constexpr Real epsilon = Limits<Real>::epsilon;

  Course<V, states> course;
  Attempt<Scheme, System, V> attempt;
  /// The reciprocal of each state's tolerance.
  State<System, V> weights;
  /// The time at which the run began.
  V start;
  /// Where the step that was tried ends, and its length.
  V reach;
  V length;
  /// Its mean squared error, in units of the tolerance: it is accepted below 1, and so not if it is NaN.
  V error;

  NEURVEC_HD V time(const Rules<Real>& rules) const {
    return mul_add(V(rules.direction), course.elapsed, start);
  }
  NEURVEC_HD V if_accepted(const V& yes, const V& no) const {
    return Math<V>::choose_if_less(error, V(1), yes, no);
  }
  /// The elapsed time as far as its rounding goes, which even at the start is not 0.
  NEURVEC_HD V age(const Rules<Real>& rules) const {
    return course.elapsed + V(epsilon * epsilon * epsilon * rules.span);
  }

  /// Tries the course's step. One that would pass `end`, or leave a sliver before it, goes to it.
  NEURVEC_HD void take(const System& system, const Rules<Real>& rules, const V& end) {
    using M = Math<V>;
    const V remaining = end - course.elapsed - course.residue;
    const V stretched = course.step * V(Real(1.01));
    reach = M::choose_if_less(stretched, remaining, course.elapsed + (course.step + course.residue), end);
    length = compensated ? M::choose_if_less(stretched, remaining, course.step, remaining)
                         : reach - course.elapsed;
    attempt.take(system, course.u, course.slope, time(rules), length * V(rules.direction));
  }

  /// 0, or NaN if the step's end is not finite.
  NEURVEC_HD V probe() const {
    V sum(0);
    NEURVEC_STAGE_UNROLL(states)
    for (int i = 0; i < states; ++i) sum = mul_add(attempt.next[i] + attempt.next_slope()[i], V(0), sum);
    return sum;
  }

  /// Must come before `interpolate`, and does not change the course.
  NEURVEC_HD void prepare_interpolant(const System& system, const Rules<Real>& rules) {
    attempt.prepare(system, course.u, time(rules), length * V(rules.direction));
  }
  NEURVEC_HD V share_at(const V& elapsed) const {
    return raise_to(V(0), lower_to(V(1), (elapsed - course.elapsed - course.residue) / length));
  }
  NEURVEC_HD V interpolate(int state, const V& share) const {
    return attempt.interpolate(course.u, state, share);
  }

  /// Moves the course to the step's end in the lanes that accept it.
  NEURVEC_HD void advance() {
    NEURVEC_STAGE_UNROLL(states)
    for (int i = 0; i < states; ++i) {
      course.u[i] = if_accepted(attempt.next[i], course.u[i]);
      course.slope[i] = if_accepted(attempt.next_slope()[i], course.slope[i]);
    }
    if constexpr (compensated)
      course.residue = if_accepted((length + course.residue) - (reach - course.elapsed), course.residue);
    course.elapsed = if_accepted(reach, course.elapsed);
  }
};

}  // namespace neurvec::detail

// The adaptive driver. Every lane tries a step of its own, and keeps or rejects it by a select, so that no
// lane's result depends on another's. It knows no particular scheme.
#pragma once

#include <neurvec/kernels/adaptive/controller.hpp>
#include <neurvec/kernels/adaptive/explicit.hpp>
#include <neurvec/kernels/adaptive/rosenbrock.hpp>
#include <neurvec/kernels/adaptive/stiffness.hpp>
#include <neurvec/kernels/adaptive/tolerance.hpp>

namespace neurvec::detail {

/// Between `try_step` and `conclude`, the course still stands at the step's start.
template <class Scheme, class System, class V>
struct Driver : Trial<Scheme, System, V> {
  using Real = RealOf<V>;
  using M = Math<V>;
  using Step = Trial<Scheme, System, V>;
  using Step::attempt;
  using Step::course;
  using Step::error;
  using Step::if_accepted;
  using Step::length;
  using Step::reach;
  using Step::start;
  using Step::states;
  using Step::time;

  NEURVEC_HD void begin(const System& system, const Rules<Real>& rules) {
    begin_course(system, rules, start, course, attempt.point, attempt.next);
  }

  NEURVEC_HD void try_step(const System& system, const Rules<Real>& rules) {
    // A step that would leave a sliver goes to the end.
    const V remaining = V(rules.span) - course.elapsed - course.residue;
    const V stretched = course.step * V(Real(1.01));
    reach = M::choose_if_less(stretched, remaining, course.elapsed + (course.step + course.residue),
                              V(rules.span));
    length = compensated ? M::choose_if_less(stretched, remaining, course.step, remaining)
                         : reach - course.elapsed;
    const V h = length * V(rules.direction);
    attempt.take(system, course.u, course.slope, time(rules), h);
    Tolerances<Scheme, System, V>::set_weights(system, rules, *this);
    V probe(0);  // stays 0 unless an infinity or a NaN is multiplied by 0
    NEURVEC_STAGE_UNROLL(states)
    for (int i = 0; i < states; ++i) probe = mul_add(attempt.next[i] + attempt.next_slope()[i], V(0), probe);
    error = mul_add(attempt.error(this->weights, h, rules.rtol), V(Real(1) / states), probe);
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

  /// Keeps or rejects the step, and chooses the next.
  NEURVEC_HD void conclude(const Rules<Real>& rules) {
    if (rules.handover.stiffness > 0) weigh_evidence(rules, *this);
    Tolerances<Scheme, System, V>::update_floors(rules, *this);
    const V factor =
        step_factor<Rosenbrock<Scheme>, Attempt<Scheme, System, V>::error_order>(course, length, error);
    course.step = lower_to(V(rules.longest_step), lower_to(course.step, length) * factor);
    NEURVEC_STAGE_UNROLL(states)
    for (int i = 0; i < states; ++i) {
      course.u[i] = if_accepted(attempt.next[i], course.u[i]);
      course.slope[i] = if_accepted(attempt.next_slope()[i], course.slope[i]);
    }
    if constexpr (compensated)
      course.residue = if_accepted((length + course.residue) - (reach - course.elapsed), course.residue);
    course.elapsed = if_accepted(reach, course.elapsed);
    course.rejections = if_accepted(V(0), course.rejections + V(1));
  }

  /// The lanes that have arrived, that cannot go on, or that should be handed over.
  NEURVEC_HD LaneMask stopping(const Rules<Real>& rules) const {
    return ~(M::lanes_less(course.elapsed, V(rules.span)) & M::lanes_less(least_step(rules), course.step)) |
           M::lanes_less(V(rules.handover.patience), course.evidence);
  }

  /// Of a lane that has just concluded a step; `running` if it may go on.
  NEURVEC_HD Status status(const Rules<Real>& rules, int lane) const {
    if (M::lane(course.elapsed, lane) >= rules.span) return Status::finished;
    if (M::lane(course.step, lane) > M::lane(least_step(rules), lane)) return Status::running;
    return M::lane(error, lane) <= Limits<Real>::largest ? Status::step_vanished : Status::not_finite;
  }

 private:
  /// A double resolves steps that are short enough, and its steps are just what its time moves by.
  static constexpr bool compensated = sizeof(Real) == 4;

  NEURVEC_HD V least_step(const Rules<Real>& rules) const {
    return this->age(rules) * V(compensated ? Real(1e-11) : 2 * Step::epsilon);
  }
};

}  // namespace neurvec::detail

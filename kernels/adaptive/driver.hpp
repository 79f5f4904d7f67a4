// The adaptive driver. Every lane tries a step of its own, and keeps or rejects it by a select, so that no
// lane's result depends on another's. It knows no particular scheme.
#pragma once

#include <neurvec/kernels/adaptive/controller.hpp>
#include <neurvec/kernels/adaptive/explicit.hpp>
#include <neurvec/kernels/adaptive/rosenbrock.hpp>

namespace neurvec::detail {

/// Between `try_step` and `conclude`, the course still stands at the step's start.
template <class Scheme, class System, class V>
struct Driver {
  using Real = RealOf<V>;
  using M = Math<V>;
  static constexpr int states = System::dimension;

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

  NEURVEC_HD void begin(const System& system, const Rules<Real>& rules) {
    begin_course(system, rules, start, course, attempt.point, attempt.next);
  }

  NEURVEC_HD V time(const Rules<Real>& rules) const {
    return mul_add(V(rules.direction), course.elapsed, start);
  }
  NEURVEC_HD V if_accepted(const V& yes, const V& no) const {
    return M::choose_if_less(error, V(1), yes, no);
  }

  NEURVEC_HD void try_step(const System& system, const Rules<Real>& rules) {
    // A step that would leave a sliver goes to the end. Its length is what the time really moves by.
    reach = M::choose_if_less(mul_add(course.step, V(Real(1.01)), course.elapsed), V(rules.span),
                              course.elapsed + course.step, V(rules.span));
    length = reach - course.elapsed;
    const V h = length * V(rules.direction);
    attempt.take(system, course.u, course.slope, time(rules), h);
    V probe(0);  // stays 0 unless an infinity or a NaN is multiplied by 0
    NEURVEC_STAGE_UNROLL(states)
    for (int i = 0; i < states; ++i) {
      const V size = raise_to(neurvec::fabs(course.u[i]), neurvec::fabs(attempt.next[i]));
      weights[i] = V(1) / mul_add(size, V(rules.control.rtol), course.floor[i] + course.slack);
      probe = mul_add(attempt.next[i] + attempt.next_slope()[i], V(0), probe);
    }
    if (M::lanes_less(length, brief_length(rules)) != 0) excuse_brief_steps(rules);
    error = mul_add(attempt.error(weights, h, rules.term_share), V(Real(1) / states), probe);
  }

  /// Must come before `interpolate`, and does not change the course.
  NEURVEC_HD void prepare_interpolant(const System& system, const Rules<Real>& rules) {
    attempt.prepare(system, course.u, time(rules), length * V(rules.direction));
  }
  NEURVEC_HD V share_at(const V& elapsed) const { return (elapsed - course.elapsed) / length; }
  NEURVEC_HD V interpolate(int state, const V& share) const {
    return attempt.interpolate(course.u, state, share);
  }

  /// Keeps or rejects the step, and chooses the next.
  NEURVEC_HD void conclude(const Rules<Real>& rules) {
    if (rules.handover.stiffness > 0) weigh_evidence(rules);
    const V factor = step_factor<Rosenbrock<Scheme>, decltype(attempt)::error_order>(course, length, error);
    course.step = lower_to(V(rules.longest_step), lower_to(course.step, length) * factor);
    NEURVEC_STAGE_UNROLL(states)
    for (int i = 0; i < states; ++i) {
      course.u[i] = if_accepted(attempt.next[i], course.u[i]);
      course.slope[i] = if_accepted(attempt.next_slope()[i], course.slope[i]);
    }
    if (rules.control.atol == 0 || rules.control.state_atols != nullptr) raise_floors(rules);
    course.elapsed = if_accepted(reach, course.elapsed);
    course.rejections = if_accepted(V(0), course.rejections + V(1));
    course.slack = mul_add(course.slack, V(Real(0.9)), V(Limits<Real>::least));
    if (M::lanes_less(V(1), course.rejections) != 0 && rules.default_atols()) add_slack(rules);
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
  static constexpr Real epsilon = Limits<Real>::epsilon;

  NEURVEC_HD V resolved_time(const Rules<Real>& rules) const {
    return course.elapsed + V(epsilon * epsilon * epsilon * rules.span);
  }
  NEURVEC_HD V least_step(const Rules<Real>& rules) const { return resolved_time(rules) * V(2 * epsilon); }
  NEURVEC_HD V onset_length(const Rules<Real>& rules) const {
    return resolved_time(rules) * V(rules.control.rtol * Real(0.01) + 1024 * epsilon);
  }
  /// Twice the rounding of the time that the equations see.
  NEURVEC_HD V blur(const Rules<Real>& rules) const {
    return (TimeDependent<System, V> ? neurvec::fabs(start) + reach : resolved_time(rules)) * V(2 * epsilon);
  }
  /// Steps shorter than this are excused some of their error. Equations that do not read the time may still
  /// have a state for a clock, whose rounding matters only in the very shortest.
  NEURVEC_HD V brief_length(const Rules<Real>& rules) const {
    const V blurred = TimeDependent<System, V> ? blur(rules) * V(1 / rules.control.rtol)
                                               : resolved_time(rules) * V(Real(1e-6));
    return raise_to(blurred, onset_length(rules));
  }

  NEURVEC_HD void raise_floors(const Rules<Real>& rules) {
    NEURVEC_STAGE_UNROLL(states)
    for (int i = 0; i < states; ++i) {
      const Real growth =
          rules.control.state_atols != nullptr && rules.control.state_atols[i] > 0 ? 0 : rules.floor_growth;
      course.floor[i] = raise_to(course.floor[i], neurvec::fabs(course.u[i]) * V(growth));
    }
  }

  /// Two errors that no shorter step cures. The rounding of time blurs each state's change by its share of
  /// the step. And a state that leaves 0 at a kink has an error as large as itself, so it is excused once the
  /// step pins down when it leaves.
  NEURVEC_SELDOM void excuse_brief_steps(const Rules<Real>& rules) {
    const V brief = brief_length(rules);
    const V onset = onset_length(rules);
    const V share = lower_to(V(Real(0.03)), blur(rules) / length);
    for (int i = 0; i < states; ++i) {
      const V excess = share * neurvec::fabs(attempt.next[i] - course.u[i]) * weights[i];
      const V blurred = M::choose_if_less(length, brief, weights[i] / raise_to(V(1), excess), weights[i]);
      weights[i] =
          M::choose_if_equal(course.u[i], V(0), M::choose_if_less(length, onset, V(0), blurred), blurred);
    }
  }

  /// A state that is 0 but for rounding has errors that a shorter step does not cure, so rejections come in
  /// runs. They raise every floor, up to the rounding of the largest state, and the rise then fades.
  NEURVEC_SELDOM void add_slack(const Rules<Real>& rules) {
    V highest(0);
    V lowest(Limits<Real>::largest);
    for (int i = 0; i < states; ++i) {
      highest = raise_to(highest, course.floor[i]);
      lowest = lower_to(lowest, course.floor[i]);
    }
    const V ceiling = highest * V(1 + 2 * epsilon / rules.floor_growth);
    const V raised = lower_to(ceiling, raise_to(lowest, course.slack * V(1000)));
    course.slack = M::choose_if_less(V(1), course.rejections, raise_to(course.slack, raised), course.slack);
  }

  NEURVEC_HD void weigh_evidence(const Rules<Real>& rules) {
    V rise(0);
    V run(0);
    NEURVEC_STAGE_UNROLL(states)
    for (int i = 0; i < states; ++i) {
      const V slopes = (attempt.next_slope()[i] - attempt.point_slope()[i]) * length * weights[i];
      const V apart = (attempt.next[i] - attempt.point[i]) * weights[i];
      rise = mul_add(slopes, slopes, rise);
      run = mul_add(apart, apart, run);
    }
    const V limit = run * V(rules.handover.stiffness * rules.handover.stiffness);
    // Near the end a handover would save too few steps, and far from it, waiting wastes them.
    const V remaining = V(rules.span) - reach;
    const V vote = Rosenbrock<Scheme> ? is_below(rise, limit) : is_below(limit, rise);
    const V weight = M::choose_if_less(length * V(500), remaining, V(Rosenbrock<Scheme> ? 1 : 4),
                                       is_below(length * V(32), remaining));
    // Two points that round to the same numbers say nothing.
    const V against = Rosenbrock<Scheme> ? V(1) : is_below(V(0), run);
    const V evidence = raise_to(V(0), course.evidence + M::choose_if_less(V(0), vote, weight, -against));
    course.evidence = if_accepted(evidence, course.evidence);
  }
};

}  // namespace neurvec::detail

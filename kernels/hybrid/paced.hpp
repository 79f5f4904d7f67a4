// The driver of fixed steps that a jump may divide. The step after a jump ends on the grid again.
#pragma once

#include <neurvec/kernels/adaptive/driver.hpp>
#include <neurvec/kernels/adaptive/ensemble.hpp>

namespace neurvec::detail {

template <class Scheme>
inline constexpr bool is_paced = false;
template <class Scheme>
inline constexpr bool is_paced<Paced<Scheme>> = true;

/// The course's step is the way to the next point of the grid.
template <class Scheme, class System, class V>
struct Driver<Paced<Scheme>, System, V> : Trial<Scheme, System, V, true> {
  using Real = RealOf<V>;
  using M = Math<V>;

  NEURVEC_HD void begin(const System& system, const Rules<Real>& rules) {
    auto& course = this->course;
    for (int i = 0; i < System::dimension; ++i) course.floor[i] = V(0);
    course.elapsed = course.residue = course.last_step = course.last_error = course.rejections = V(0);
    course.slack = course.most_slack = course.evidence = course.waking = V(0);
    course.step = V(rules.control.first_step);
    evaluate_apart(system, course.u, course.slope, this->start);
  }

  /// Every step whose end is finite is accepted.
  NEURVEC_HD void try_step(const System& system, const Rules<Real>& rules, const V& end) {
    this->take(system, rules, end);
    V sum(0);
    NEURVEC_STAGE_UNROLL(System::dimension)
    for (int i = 0; i < System::dimension; ++i) sum = mul_add(this->attempt.next[i], V(0), sum);
    this->error = sum;
  }

  NEURVEC_HD void conclude(const Rules<Real>& rules) {
    this->advance();
    this->course.step = V(rules.control.first_step);
  }

  /// A sliver that is left of a step joins the next.
  NEURVEC_HD V step_after_cut(const Rules<Real>& rules, const V& planned, const V& taken) const {
    const V left = planned - taken;
    const V whole(rules.control.first_step);
    return M::choose_if_less(left, whole * V(Real(1e-3)), left + whole, left);
  }

  NEURVEC_HD LaneMask stopping(const Rules<Real>& rules) const {
    return ~(M::lanes_less(this->course.elapsed, V(rules.span)) & M::lanes_less(this->error, V(1)));
  }

  NEURVEC_HD Status status(const Rules<Real>& rules, int lane) const {
    if (!(M::lane(this->error, lane) < 1)) return Status::not_finite;
    return M::lane(this->course.elapsed, lane) >= rules.span ? Status::finished : Status::running;
  }
};

}  // namespace neurvec::detail

// Brackets a root in every lane at once, by the Anderson-Björck variant of regula falsi.
#pragma once

#include <neurvec/kernels/events/event_state.hpp>

namespace neurvec::detail {

/// A lane that has converged stands still while the others go on, so no result depends on a neighbour.
template <class V>
class Bracket {
 public:
  using Real = RealOf<V>;

  V low;
  V high;

  /// Searches in the lanes where `open` is 1. Each has converged when high - low <= 2 (absolute + relative
  /// high).
  NEURVEC_HD Bracket(const V& from, const V& from_value, const V& to, const V& to_value, const V& open,
                     const V& absolute, Real relative)
      : low(from),
        high(to),
        low_value_(from_value),
        high_value_(to_value),
        open_(open),
        absolute_(absolute),
        relative_(relative) {}

  NEURVEC_HD V tolerance() const { return mul_add(high, V(relative_), absolute_); }

  NEURVEC_HD bool is_open() {
    open_ *= is_below(V(2) * tolerance(), high - low);
    return trials_ < max_trials && any(open_);
  }

  /// The next point to evaluate. It stays one tolerance from both ends, so that a trial which has reached the
  /// root is followed by one on its other side.
  NEURVEC_HD V trial() const {
    const bool halving = trials_ >= secant_trials && trials_ % 2 == 0;
    const V share =
        halving ? V(Real(0.5)) : secant_root(low_value_ * low_weight_, high_value_ * high_weight_);
    return raise_to(low + tolerance(), lower_to(high - tolerance(), mul_add(share, high - low, low)));
  }

  /// Moves one end to `at`: the high one where `past` is 1. If the same end moves twice running, the other
  /// end's value is scaled by m = 1 - value / (the value replaced), or by 1/2 if m <= 0.
  NEURVEC_HD void narrow(const V& at, const V& value, const V& past) {
    const V gain = V(1) - value / pick(past, high_value_, low_value_);
    const V weight =
        pick(is_equal(past, last_side_), Math<V>::choose_if_less(V(0), gain, gain, V(Real(0.5))), V(1));
    low_weight_ = pick(past, low_weight_ * weight, V(1));
    high_weight_ = pick(past, V(1), high_weight_ * weight);
    last_side_ = past;
    const V lowering = open_ * past;
    const V raising = open_ - lowering;
    set_where(lowering, high, at);
    set_where(lowering, high_value_, value);
    set_where(raising, low, at);
    set_where(raising, low_value_, value);
    ++trials_;
  }

  /// The secant's root in the last bracket. For a smooth function it is far closer than the tolerance.
  NEURVEC_HD V root() const { return mul_add(secant_root(low_value_, high_value_), high - low, low); }

 private:
  /// After this many trials the function must be flat or discontinuous, and every other trial bisects.
  static constexpr int secant_trials = 10;
  static constexpr int max_trials = 400;

  static NEURVEC_HD V secant_root(const V& first, const V& second) {
    const V share = first / (first - second);
    return Math<V>::choose_if_less(neurvec::fabs(share - V(Real(0.5))), V(1), share, V(Real(0.5)));
  }

  V low_value_;
  V high_value_;
  V open_;
  V absolute_;
  Real relative_;
  V low_weight_ = V(1);
  V high_weight_ = V(1);
  V last_side_ = V(-1);
  int trials_ = 0;
};

}  // namespace neurvec::detail

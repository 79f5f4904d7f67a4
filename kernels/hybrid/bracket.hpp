// Closes in on a change of sign in every lane at once, by false position with Anderson and Björck's weights.
#pragma once

#include <neurvec/kernels/hybrid/ledger.hpp>

namespace neurvec::detail {

/// A lane that has closed in stands still while the others go on, so no result depends on a neighbour.
template <class V>
class Bracket {
 public:
  using Real = RealOf<V>;

  V low;
  V high;

  /// For the lanes `open`. Each is done when its width is within twice `absolute + relative * high`.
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
    return trials_ < most_trials && any(open_);
  }

  /// Where to look next. A trial keeps the tolerance away from both ends, so that one which has reached the
  /// root is followed by one on its other side.
  NEURVEC_HD V trial() const {
    const bool halving = trials_ >= secant_trials && trials_ % 2 == 0;
    const V share = halving ? V(Real(0.5)) : crossing(low_value_ * low_weight_, high_value_ * high_weight_);
    return raise_to(low + tolerance(), lower_to(high - tolerance(), mul_add(share, high - low, low)));
  }

  /// `past` is 1 where the trial lies on the high side.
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

  /// Of a smooth function, this is far closer than the tolerance.
  NEURVEC_HD V root() const { return mul_add(crossing(low_value_, high_value_), high - low, low); }

 private:
  /// Past these, the function is flat or jumps, and every other trial halves the bracket.
  static constexpr int secant_trials = 10;
  static constexpr int most_trials = 400;

  static NEURVEC_HD V crossing(const V& first, const V& second) {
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

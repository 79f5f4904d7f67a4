// exp, expm1, log and pow on SIMD packs, with C99's results at zeros, infinities, negative bases and NaN.
//
// Rate laws spend most of their time in these, so they are part of the kernel: a call into a vector
// library spills every register, and libmvec's and SLEEF's pow take twice as long. They have no branch,
// so a lane never depends on its neighbours.
#pragma once

#include <neurvec/kernels/cpu/bits.hpp>
#include <neurvec/kernels/math.hpp>

namespace neurvec::detail {

template <class V>
class Exponential {
 public:
  /// Within 2 units in the last place.
  static NEURVEC_HD V exp(const V& x) {
    const Reduced reduced = reduce(x);
    return exp_of(reduced.rest, reduced.twos);
  }

  /// Within 4 units in the last place.
  static NEURVEC_HD V expm1(const V& x) {
    // Outside these it is -1 or infinite, and between them half of the power of two is a normal number.
    const Reduced reduced = reduce(x, -40, single ? 89 : 710);
    const V half = M::power_of_two(reduced.twos + V(rounder + Format<Real>::bias - 1));
    const V half_result = mul_add(half, above_one(reduced.rest), half - V(Real(0.5)));
    return half_result + half_result;
  }

  /// Within 2 units in the last place.
  static NEURVEC_HD V log(const V& x) {
    const Logarithm parts = log_of(x);
    const V small = parts.linear + mul_add(parts.twos, V(ln2_low), parts.curve);
    return with_limits(x, mul_add(parts.twos, V(ln2_high), small));
  }

  /// Within 3 + |y| / 4 units in the last place.
  static NEURVEC_HD V pow(const V& x, const V& y) {
    const V size = M::fabs(x);
    const Sum logarithm = long_log(size);
    const V product = y * with_limits(size, logarithm.high);
    const V excess = mul_add(y, logarithm.low, mul_add(y, logarithm.high, -product));
    const Reduced reduced = reduce(product);
    const V power =
        exp_of(reduced.rest + M::choose_if_less(M::fabs(product), V(exp_reach), excess, V(0)), reduced.twos);
    // These two are 1 whatever the other operand is.
    return with_sign(x, y, M::choose_if_equal(y, V(0), V(1), M::choose_if_equal(size, V(1), V(1), power)));
  }

 private:
  using M = Math<V>;
  using Real = typename M::Real;

  static constexpr bool single = sizeof(Real) == 4;
  static constexpr auto infinite = Real(__builtin_inf());
  static constexpr auto not_a_number = Real(__builtin_nan(""));
  /// From here on, every number is whole.
  static constexpr auto all_whole = Real(1ULL << Format<Real>::fraction_bits);
  /// Adding it rounds a number to a whole one, which it leaves in the lowest bits.
  static constexpr Real rounder = Real(1.5) * all_whole;
  /// Past it exp is 0 or infinite, and within it half of the result's exponent is that of a normal number.
  static constexpr Real exp_reach = single ? 110 : 750;
  /// The high part has so few bits that its product with any exponent is exact.
  static constexpr Real ln2_high = single ? Real(0x1.62e4p-1) : Real(0x1.62e42fefa2p-1);
  static constexpr Real ln2_low = single ? Real(0x1.7f7d1cp-20) : Real(0x1.9ef35793c7673p-41);

  /// twos * ln 2 + rest, where `twos` is whole and |rest| is at most half of ln 2.
  struct Reduced {
    V twos, rest;
  };

  /// twos * ln 2 + linear + curve, of which only the last and smallest is rounded.
  struct Logarithm {
    V twos, linear, curve;
  };

  /// A number with more digits than a Real has.
  struct Sum {
    V high, low;
  };

  static NEURVEC_HD Reduced reduce(const V& x, Real lowest = -exp_reach, Real highest = exp_reach) {
    const V capped = M::choose_if_less(V(highest), x, V(highest), x);
    const V bounded = M::choose_if_less(capped, V(lowest), V(lowest), capped);
    const V twos = mul_add(bounded, V(Real(1.4426950408889634)), V(rounder)) - V(rounder);
    return {.twos = twos, .rest = mul_add(twos, V(-ln2_low), mul_add(twos, V(-ln2_high), bounded))};
  }

  /// exp(r) - 1 of a reduced r.
  static NEURVEC_HD V above_one(const V& r) {
    // Chebyshev fits of (exp(r) - 1 - r) / r^2. The even and odd terms make two short chains.
    const V r2 = r * r;
    V even;
    V odd;
    if constexpr (single) {
      even = polynomial(r2, 0.5F, 0.0416665561F, 0.00139262038F);
      odd = polynomial(r2, 0.166665763F, 0.00836319476F);
    } else {
      even = polynomial(r2, 0.5000000000000001, 0.04166666666662404, 0.0013888888917258759,
                        2.4801521225986432e-05, 2.7620121717381933e-07);
      odd = polynomial(r2, 0.16666666666666669, 0.008333333333330055, 0.00019841269863088255,
                       2.7557268406190795e-06, 2.51004110820149e-08);
    }
    return mul_add(r2, mul_add(odd, r, even), r);
  }

  /// exp(r) * 2^twos.
  static NEURVEC_HD V exp_of(const V& r, const V& twos) {
    // Two factors, each a normal number, so that their product overflows or underflows as the result should.
    constexpr Real biased = rounder + Format<Real>::bias;
    const V half = mul_add(twos, V(Real(0.5)), V(biased));
    const V other_half = twos + V(biased) - (half - V(biased));
    return (V(1) + above_one(r)) * M::power_of_two(half) * M::power_of_two(other_half);
  }

  /// Means nothing unless x is positive and finite.
  static NEURVEC_HD Logarithm log_of(const V& x) {
    constexpr Real least_normal = single ? Real(0x1p-126) : Real(0x1p-1022);
    const V normal = M::choose_if_less(x, V(least_normal), x * V(all_whole), x);
    const V scaling = M::choose_if_less(x, V(least_normal), V(Format<Real>::fraction_bits), V(0));
    // log(1 + f) = 2 atanh(s) = f - s (f - s^2 series), with a Chebyshev fit for the series.
    const V f = M::significand(normal) - V(1);
    const V s = f / (f + V(2));
    const V s2 = s * s;
    V series;
    if constexpr (single) {
      series = polynomial(s2, 0.666666865F, 0.399887711F, 0.295803994F);
    } else {
      series = polynomial(s2, 0.666666666666667, 0.3999999999989924, 0.2857142862609589, 0.2222221111514416,
                          0.18182890556695602, 0.1533167403016786, 0.1461703754879165);
    }
    return {.twos = M::exponent(normal) - scaling, .linear = f, .curve = s * mul_add(s2, series, -f)};
  }

  /// pow multiplies the logarithm's absolute error by y, so it keeps what the two additions round off.
  static NEURVEC_HD Sum long_log(const V& x) {
    const Logarithm parts = log_of(x);
    const V whole = parts.twos * V(ln2_high);
    const V leading = whole + parts.linear;
    const V trailing = (whole - leading) + parts.linear + mul_add(parts.twos, V(ln2_low), parts.curve);
    const V high = leading + trailing;
    return {.high = high, .low = (leading - high) + trailing};
  }

  /// `logarithm` where x is positive and finite, and what log gives anywhere else.
  static NEURVEC_HD V with_limits(const V& x, const V& logarithm) {
    return M::choose_if_less(V(0), x, M::choose_if_less(x, V(infinite), logarithm, x),
                             M::choose_if_equal(x, V(0), V(-infinite), V(not_a_number)));
  }

  /// x^y from `power` = |x|^y: negative for an odd y, and NaN for a fractional power of a finite negative x.
  static NEURVEC_HD V with_sign(const V& x, const V& y, const V& power) {
    const V size = M::fabs(y);
    const V shift = M::choose_if_less(size, V(all_whole), V(all_whole), V(0));
    const V shifted = size + shift;
    const V nearest = shifted - shift;
    // The last bit of `shifted` is worth 1, unless y is so large that it is even.
    const V parity = M::choose_if_less(size, V(2 * all_whole), M::negate_if_odd(V(1), shifted), V(1));
    const V finite_x = M::choose_if_less(V(-infinite), x, x, V(0));
    return M::choose_if_equal(nearest, size, M::negate_if_both_negative(power, x, parity),
                              M::choose_if_less(finite_x, V(0), V(not_a_number), power));
  }
};

/// The functions of a Math<V> that are made of its other primitives.
template <class V>
struct ComposedFunctions {
  static NEURVEC_HD V exp(const V& x) { return Exponential<V>::exp(x); }
  static NEURVEC_HD V expm1(const V& x) { return Exponential<V>::expm1(x); }
  static NEURVEC_HD V log(const V& x) { return Exponential<V>::log(x); }
  static NEURVEC_HD V pow(const V& x, const V& y) { return Exponential<V>::pow(x, y); }
  static NEURVEC_HD V fmin(const V& x, const V& y) {
    return Math<V>::choose_if_equal(x, x, lower_to(x, y), y);
  }
  static NEURVEC_HD V fmax(const V& x, const V& y) {
    return Math<V>::choose_if_equal(x, x, raise_to(x, y), y);
  }
};

}  // namespace neurvec::detail

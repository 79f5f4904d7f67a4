// Arithmetic for what needs only a few digits, such as error weights and the step size controller. A CPU
// computes it exactly, which costs it no more. A GPU has no instruction to divide, or to take the larger of
// two doubles, so there these are good to about six digits.
#pragma once

#include <neurvec/kernels/math.hpp>

namespace neurvec::detail {

#if defined(NEURVEC_GPU_CODE)
template <class V>
inline constexpr bool is_rough = Math<V>::width == 1;
#else
template <class V>
inline constexpr bool is_rough = false;
#endif

/// The leading 32 bits of a number. Read as floats, those of doubles keep their order, but from 2^1017 on
/// they are NaN.
NEURVEC_HD float leading_word(float x) {
  return x;
}
NEURVEC_HD float leading_word(double x) {
  return bit_cast<float>(static_cast<unsigned>(bit_cast<unsigned long long>(x) >> 32));
}

NEURVEC_HD float with_leading_word(float /*x*/, float word) {
  return word;
}
NEURVEC_HD double with_leading_word(double x, float word) {
  using Bits = unsigned long long;
  return bit_cast<double>(Bits{bit_cast<unsigned>(word)} << 32 | (bit_cast<Bits>(x) & 0xffffffffU));
}

template <class V>
NEURVEC_HD RealOf<V> only_lane(const V& x) {
  return Math<V>::lane(x, 0);
}

/// A constant that fits into a GPU's instruction.
template <class V>
NEURVEC_HD V rough_constant(double value) {
  if constexpr (is_rough<V>) {
    return V(with_leading_word(RealOf<V>(0), leading_word(RealOf<V>(value))));
  } else {
    return V(RealOf<V>(value));
  }
}

/// 1 / x. It is exact for a float but for one rounding. A subnormal x or result counts as 0.
NEURVEC_HD float approximate_reciprocal(float x) {
#if defined(__CUDA_ARCH__)
  asm("rcp.approx.ftz.f32 %0, %0;" : "+f"(x));
  return x;
#else
  return 1 / x;
#endif
}
NEURVEC_HD double approximate_reciprocal(double x) {
#if defined(__CUDA_ARCH__)
  double reciprocal = 0;
  asm("rcp.approx.ftz.f64 %0, %1;" : "=d"(reciprocal) : "d"(x));
#else
  const double reciprocal = 1 / with_leading_word(0.0, leading_word(x));
#endif
  return with_leading_word(x, leading_word(reciprocal));
}

template <class V>
NEURVEC_HD V rough_reciprocal(const V& x) {
  if constexpr (is_rough<V>) {
    return V(approximate_reciprocal(only_lane(x)));
  } else {
    return V(1) / x;
  }
}

template <class V>
NEURVEC_HD V rough_quotient(const V& x, const V& y) {
  if constexpr (is_rough<V>) {
    return x * rough_reciprocal(y);
  } else {
    return x / y;
  }
}

/// 1 / x to within a rounding, without the branch that IEEE division takes for unusual numbers. If x or the
/// result is not a normal number, it may be NaN.
template <class V>
NEURVEC_HD V normal_reciprocal(const V& x) {
  const V guess = rough_reciprocal(x);
  if constexpr (is_rough<V> && sizeof(RealOf<V>) == 8) {
    // 1 / x = guess (1 + e + e^2 + ...), where e = 1 - x guess.
    const V e = mul_add(-x, guess, V(1));
    return mul_add(guess, mul_add(e, e, e), guess);
  } else {
    return guess;
  }
}

/// x, but at least `least` or at most `most`. A NaN gives that bound.
template <class V>
NEURVEC_HD V rough_at_least(const V& x, const V& least) {
  if constexpr (is_rough<V>) {
    return V(
        with_leading_word(only_lane(x), ::fmaxf(leading_word(only_lane(x)), leading_word(only_lane(least)))));
  } else {
    return raise_to(least, x);
  }
}

template <class V>
NEURVEC_HD V rough_at_most(const V& x, const V& most) {
  if constexpr (is_rough<V>) {
    return V(
        with_leading_word(only_lane(x), ::fminf(leading_word(only_lane(x)), leading_word(only_lane(most)))));
  } else {
    return lower_to(most, x);
  }
}

/// For a running maximum, which never falls.
template <class V>
NEURVEC_HD V rough_raise_to(const V& highest, const V& x) {
  if constexpr (is_rough<V>) {
    return rough_at_least(highest, x);
  } else {
    return raise_to(highest, x);
  }
}

template <class V>
NEURVEC_HD V rough_lower_to(const V& lowest, const V& x) {
  if constexpr (is_rough<V>) {
    return rough_at_most(x, lowest);
  } else {
    return lower_to(lowest, x);
  }
}

/// max(|x|, |y|), for an x that is not NaN.
template <class V>
NEURVEC_HD V rough_size(const V& x, const V& y) {
  if constexpr (is_rough<V>) {
    const float word = ::fmaxf(::fabsf(leading_word(only_lane(x))), ::fabsf(leading_word(only_lane(y))));
    return V(with_leading_word(RealOf<V>(0), word));
  } else {
    return raise_to(neurvec::fabs(x), neurvec::fabs(y));
  }
}

/// A single lane may have `to` in memory, and then need not read it.
template <class V>
NEURVEC_HD void copy_if_less(const V& a, const V& b, const V& from, V& to) {
  if constexpr (is_rough<V>) {
    if (only_lane(a) < only_lane(b)) to = from;
  } else {
    to = Math<V>::choose_if_less(a, b, from, to);
  }
}

/// x within [least, most]. A NaN gives `least`. A GPU clamps a float's sum or product to [0, 1] at no cost.
template <class V>
NEURVEC_HD V rough_clamp(const V& x, RealOf<V> least, RealOf<V> most) {
#if defined(__CUDA_ARCH__)
  if constexpr (sizeof(V) == 4) {
    const float width = most - least;
    return mul_add(__saturatef(mul_add(only_lane(x), 1 / width, -least / width)), width, least);
  }
#endif
  return lower_to(V(most), raise_to(V(least), x));
}

/// The type for logarithms and small factors.
template <class V, bool Rough = is_rough<V>>
struct Narrow {
  using Type = V;
  static NEURVEC_HD V of(const V& x) { return x; }
  static NEURVEC_HD V widened(const V& x) { return x; }
  static NEURVEC_HD V is_below(const V& x, const V& y) { return detail::is_below(x, y); }
  static NEURVEC_HD V log2(const V& x) { return Math<V>::rough_log2(x); }
};

template <class V>
struct Narrow<V, true> {
  using Type = float;
  static NEURVEC_HD float of(const V& x) { return static_cast<float>(only_lane(x)); }
  static NEURVEC_HD V widened(float x) { return V(static_cast<RealOf<V>>(x)); }
  static NEURVEC_HD float is_below(const V& x, const V& y) {
    return only_lane(x) < only_lane(y) ? 1.0F : 0.0F;
  }
  /// As Math::rough_log2.
  static NEURVEC_HD float log2(const V& x) {
    if constexpr (sizeof(RealOf<V>) == 4) {
      return Math<float>::rough_log2(only_lane(x));
    } else {
      return mul_add(static_cast<float>(bit_cast<unsigned>(leading_word(only_lane(x)))), 0x1p-20F, -1023.0F);
    }
  }
};

}  // namespace neurvec::detail

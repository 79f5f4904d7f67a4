// Elementary functions for every number type: float, double, and the packs of kernels/cpu/pack.hpp.
//
// At zeros, infinities, NaN and outside its domain, each gives what C99 gives.
#pragma once

#if !defined(__CUDACC_RTC__)
#include <math.h>    // NOLINT(modernize-deprecated-headers): CUDA declares its device functions globally
#include <string.h>  // NOLINT(modernize-deprecated-headers)
#endif

#include <neurvec/kernels/types.hpp>

// The functions that each number type supplies for itself.
#define NEURVEC_UNARY_FUNCTIONS(X) \
  X(sqrt) X(exp) X(log) X(tan) X(asin) X(acos) X(atan) X(sinh) X(cosh) X(tanh) X(fabs)
// Those that only the expression language has, through kernels/functions.hpp.
#define NEURVEC_LANGUAGE_FUNCTIONS(X) X(erf) X(expm1) X(log1p) X(log10) X(asinh) X(acosh) X(atanh)
#define NEURVEC_BINARY_FUNCTIONS(X) X(pow) X(atan2) X(fmin) X(fmax)
// Those of one argument that a SIMD register takes from the C library.
#define NEURVEC_VECTOR_LIBRARY_FUNCTIONS(X) \
  X(tan) X(asin) X(acos) X(atan) X(sinh) X(cosh) X(tanh) X(erf) X(log1p) X(log10) X(asinh) X(acosh) X(atanh)

namespace neurvec {
namespace detail {

template <class To, class From>
NEURVEC_HD To bit_cast(const From& from) {
  static_assert(sizeof(To) == sizeof(From));
  To to;
  ::memcpy(static_cast<void*>(&to), static_cast<const void*>(&from), sizeof(To));
  return to;
}

/// The primitives of a number type; this general form serves float and double.
template <class V>
struct Math {
  using Real = V;
  using Scalar = V;
  static constexpr int width = 1;

  static NEURVEC_HD Real lane(V x, int /*index*/) { return x; }
  static NEURVEC_HD void set_lane(V& x, int /*index*/, Real value) { x = value; }
  static NEURVEC_HD LaneMask lanes_less(V a, V b) { return a < b ? 1 : 0; }

  /// The exponent plus the fraction of a positive number, which is up to 0.09 below its log2. Infinity and
  /// NaN give more than any number does.
  static NEURVEC_HD V rough_log2(V x) {
    if constexpr (sizeof(V) == 4) {
      return bit_cast<V>((bit_cast<unsigned>(x) >> 9) | bit_cast<unsigned>(V(512))) - V(512 + 127);
    } else {
      using Bits = unsigned long long;
      return bit_cast<V>((bit_cast<Bits>(x) >> 12) | bit_cast<Bits>(V(4096))) - V(4096 + 1023);
    }
  }

  template <class Bits>
  static NEURVEC_HD V flip_sign_bit(V x, V parity) {
    return bit_cast<V>(bit_cast<Bits>(x) ^ (bit_cast<Bits>(parity) << (8 * sizeof(V) - 1)));
  }
  /// -x where the lowest bit of `parity` is set.
  static NEURVEC_HD V negate_if_odd(V x, V parity) {
    if constexpr (sizeof(V) == 4) {
      return flip_sign_bit<unsigned>(x, parity);
    } else {
      return flip_sign_bit<unsigned long long>(x, parity);
    }
  }
  /// A comparison with NaN gives `no`.
  static NEURVEC_HD V choose_if_less(V a, V b, V yes, V no) { return a < b ? yes : no; }
  static NEURVEC_HD V choose_if_equal(V a, V b, V yes, V no) { return a == b ? yes : no; }
  static NEURVEC_HD float mul_add(float a, float b, float c) { return ::fmaf(a, b, c); }
  static NEURVEC_HD double mul_add(double a, double b, double c) { return ::fma(a, b, c); }

#define NEURVEC_UNARY(name)                                      \
  static NEURVEC_HD float name(float x) { return ::name##f(x); } \
  static NEURVEC_HD double name(double x) { return ::name(x); }
#define NEURVEC_BINARY(name)                                                 \
  static NEURVEC_HD float name(float x, float y) { return ::name##f(x, y); } \
  static NEURVEC_HD double name(double x, double y) { return ::name(x, y); }
  NEURVEC_UNARY_FUNCTIONS(NEURVEC_UNARY)
  NEURVEC_LANGUAGE_FUNCTIONS(NEURVEC_UNARY)
  NEURVEC_BINARY_FUNCTIONS(NEURVEC_BINARY)
#undef NEURVEC_UNARY
#undef NEURVEC_BINARY
};

/// A number that all lanes of V share, and that is not known when compiling.
template <class V>
using ScalarOf = typename Math<V>::Scalar;

}  // namespace detail

/// float or double: the type of one lane of V.
template <class V>
using RealOf = typename detail::Math<V>::Real;

/// a * b + c, rounded once.
template <class V>
NEURVEC_HD V mul_add(const V& a, const V& b, const V& c) {
  return detail::Math<V>::mul_add(a, b, c);
}

#define NEURVEC_UNARY(name)          \
  template <class V>                 \
  NEURVEC_HD V name(const V& x) {    \
    return detail::Math<V>::name(x); \
  }
#define NEURVEC_BINARY(name)                  \
  template <class V>                          \
  NEURVEC_HD V name(const V& x, const V& y) { \
    return detail::Math<V>::name(x, y);       \
  }
NEURVEC_UNARY_FUNCTIONS(NEURVEC_UNARY)
NEURVEC_BINARY_FUNCTIONS(NEURVEC_BINARY)
#undef NEURVEC_UNARY
#undef NEURVEC_BINARY

/// The smaller and the larger of two numbers. Where fmin and fmax pass over a NaN, these pass it on.
template <class V>
NEURVEC_HD V minimum(const V& x, const V& y) {
  using M = detail::Math<V>;
  return M::choose_if_equal(x, x, M::choose_if_less(x, y, x, y), x);
}

template <class V>
NEURVEC_HD V maximum(const V& x, const V& y) {
  using M = detail::Math<V>;
  return M::choose_if_equal(x, x, M::choose_if_less(y, x, x, y), x);
}

namespace detail {

/// fmax for a running maximum, which is never NaN itself.
template <class V>
NEURVEC_HD V raise_to(const V& highest, const V& x) {
  return Math<V>::choose_if_less(highest, x, x, highest);
}

/// fmin for a running minimum.
template <class V>
NEURVEC_HD V lower_to(const V& lowest, const V& x) {
  return Math<V>::choose_if_less(x, lowest, x, lowest);
}

/// The spacing of the numbers just above 1, the least normal number, and the largest finite one.
template <class Real>
struct Limits {
  static constexpr Real epsilon = Real(sizeof(Real) == 4 ? 0x1p-23 : 0x1p-52);
  static constexpr Real least = Real(sizeof(Real) == 4 ? 0x1p-126 : 0x1p-1022);
  static constexpr Real largest = Real(sizeof(Real) == 4 ? 0x1.fffffep127 : 0x1.fffffffffffffp1023);

  static NEURVEC_HD Real not_a_number() {
    if constexpr (sizeof(Real) == 4) {
      return bit_cast<Real>(0x7fc00000U);
    } else {
      return bit_cast<Real>(0x7ff8000000000000ULL);
    }
  }
};

/// 1 where x < y, and else 0.
template <class V>
NEURVEC_HD V is_below(const V& x, const V& y) {
  return Math<V>::choose_if_less(x, y, V(1), V(0));
}

template <class V>
NEURVEC_HD V finite_or_zero(const V& x) {
  return Math<V>::choose_if_less(neurvec::fabs(x), V(Limits<RealOf<V>>::largest), x, V(0));
}

/// pow(x, 0.5), which is the square root everywhere but at -0 and at minus infinity.
template <class V>
NEURVEC_HD V half_power(const V& x) {
  const V lowest(-Limits<RealOf<V>>::largest);
  return neurvec::fabs(Math<V>::choose_if_less(x, lowest, x, neurvec::sqrt(x)));
}

/// Horner's rule; the coefficients start at the constant term.
template <class V, class Real, class... Rest>
NEURVEC_HD V polynomial(const V& x, Real constant, Rest... rest) {
  if constexpr (sizeof...(rest) == 0) {
    return V(constant);
  } else {
    return mul_add(polynomial(x, rest...), x, V(constant));
  }
}

}  // namespace detail

template <class V>
struct SinCos {
  V sin, cos;
};

/// Both functions of one angle, within two roundings of 1 for |x| up to 1e5 (float) or 1e12 (double).
///
/// Unlike a library's, it has no branch: a lane never depends on its neighbours, and the float version needs
/// neither local memory nor double arithmetic on a GPU. Past 1e7 (float) or 1e15 (double), where x no longer
/// resolves a turn, the result is meaningless and may overflow.
template <class V>
NEURVEC_HD SinCos<V> sin_cos(const V& x) {
  using Real = RealOf<V>;
  using detail::polynomial;
  constexpr bool single = sizeof(Real) == 4;
  // Adding 1.5 * 2^mantissa rounds x / pi to an integer, and leaves its parity in the lowest bit.
  constexpr Real rounder = single ? Real(0x1.8p23) : Real(0x1.8p52);
  // Both parts of pi are positive, so that the reduction leaves -0 as it is.
  constexpr Real pi_high = single ? Real(0x1.921fb4p1) : Real(3.141592653589793);
  constexpr Real pi_low = single ? Real(0x1.4442d2p-23) : Real(1.2246467991473532e-16);
  const V shifted = mul_add(x, V(Real(0.3183098861837907)), V(rounder));
  const V half_turns = shifted - V(rounder);
  const V r = mul_add(half_turns, V(-pi_low), mul_add(half_turns, V(-pi_high), x));
  const V r2 = r * r;
  // Minimax fits on [-pi/2, pi/2].
  V odd;
  V even;
  if constexpr (single) {
    odd = polynomial(r2, -0.166666605F, 0.00833308802F, -0.000198111009F, 2.60890408e-06F);
    even = polynomial(r2, 1.0F, -0.499999995F, 0.0416666407F, -0.00138884032F, 2.47618706e-05F,
                      -2.60768168e-07F);
  } else {
    odd = polynomial(r2, -0.16666666666666666, 0.008333333333333212, -0.00019841269841215284,
                     2.755731921213179e-06, -2.505210696015484e-08, 1.6058943928082963e-10,
                     -7.643097364246511e-13, 2.7222511459957758e-15);
    even = polynomial(r2, 1.0, -0.49999999999999983, 0.04166666666666437, -0.0013888888888785528,
                      2.4801587279126705e-05, -2.755731652308301e-07, 2.08765676284305e-09,
                      -1.1463036321788346e-11, 4.6102609008634465e-14);
  }
  const V signed_r = detail::Math<V>::negate_if_odd(r, shifted);
  const V cube = mul_add(signed_r, r2, V(0));  // never -0, which would turn sin(-0) into +0
  return {.sin = mul_add(cube, odd, signed_r), .cos = detail::Math<V>::negate_if_odd(even, shifted)};
}

template <class V>
NEURVEC_HD V sin(const V& x) {
  return sin_cos(x).sin;
}

template <class V>
NEURVEC_HD V cos(const V& x) {
  return sin_cos(x).cos;
}

}  // namespace neurvec

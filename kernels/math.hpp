// Elementary functions for every number type: float, double, and the packs of kernels/cpu/pack.hpp.
#pragma once

#if !defined(__CUDACC_RTC__)
#include <math.h>    // NOLINT(modernize-deprecated-headers): CUDA declares its device functions globally
#include <string.h>  // NOLINT(modernize-deprecated-headers)
#endif

#include <neurvec/kernels/types.hpp>

// The functions that each number type takes from its own library.
#define NEURVEC_UNARY_FUNCTIONS(X) \
  X(sqrt) X(exp) X(log) X(asin) X(acos) X(atan) X(sinh) X(cosh) X(tanh) X(fabs)
#define NEURVEC_BINARY_FUNCTIONS(X) X(pow) X(atan2) X(fmin) X(fmax)

namespace neurvec {
namespace detail {

template <class To, class From>
NEURVEC_HD To bit_cast(const From& from) {
  static_assert(sizeof(To) == sizeof(From));
  To to;
  memcpy(static_cast<void*>(&to), static_cast<const void*>(&from), sizeof(To));
  return to;
}

/// The primitives of a number type; this general form serves float and double.
template <class V>
struct Math {
  using Real = V;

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
  static NEURVEC_HD V choose_if_positive(V test, V yes, V no) { return test > 0 ? yes : no; }
  static NEURVEC_HD float mul_add(float a, float b, float c) { return ::fmaf(a, b, c); }
  static NEURVEC_HD double mul_add(double a, double b, double c) { return ::fma(a, b, c); }

#define NEURVEC_UNARY(name)                                      \
  static NEURVEC_HD float name(float x) { return ::name##f(x); } \
  static NEURVEC_HD double name(double x) { return ::name(x); }
#define NEURVEC_BINARY(name)                                                 \
  static NEURVEC_HD float name(float x, float y) { return ::name##f(x, y); } \
  static NEURVEC_HD double name(double x, double y) { return ::name(x, y); }
  NEURVEC_UNARY_FUNCTIONS(NEURVEC_UNARY)
  NEURVEC_BINARY_FUNCTIONS(NEURVEC_BINARY)
#undef NEURVEC_UNARY
#undef NEURVEC_BINARY
};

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

namespace detail {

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
  constexpr auto pi_high = Real(3.141592653589793);
  constexpr Real pi_low = single ? Real(-0x1.777a5cp-24) : Real(1.2246467991473532e-16);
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
  return {mul_add(signed_r * r2, odd, signed_r), detail::Math<V>::negate_if_odd(even, shifted)};
}

template <class V>
NEURVEC_HD V sin(const V& x) {
  return sin_cos(x).sin;
}

template <class V>
NEURVEC_HD V cos(const V& x) {
  return sin_cos(x).cos;
}

template <class V>
NEURVEC_HD V tan(const V& x) {
  const SinCos<V> angle = sin_cos(x);
  return angle.sin / angle.cos;
}

}  // namespace neurvec

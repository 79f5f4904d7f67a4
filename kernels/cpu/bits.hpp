// Functions that work on the bits of IEEE 754 numbers, in SIMD registers.
#pragma once

#include <neurvec/kernels/types.hpp>

namespace neurvec::detail {

/// The layout of an IEEE 754 number.
template <class Real>
struct Format;

template <>
struct Format<float> {
  using Unsigned = unsigned;
  static constexpr int fraction_bits = 23;
  static constexpr int bias = 127;
};

template <>
struct Format<double> {
  using Unsigned = unsigned long long;
  static constexpr int fraction_bits = 52;
  static constexpr int bias = 1023;
};

/// `Casts::bits` gives a Register's lanes as unsigned integers, and `Casts::number` undoes that.
template <class Real, class Register, class Casts>
struct BitFormulas {
  static NEURVEC_HD Register fabs(const Register& x) { return number(bits(x) & ~sign_bit); }

  /// The bits of x become the fraction of a number in which those of the exponent are whole.
  static NEURVEC_HD Register rough_log2(const Register& x) {
    constexpr int shift = sign_position + 1 - fraction_bits;
    constexpr auto carrier = Real(1 << shift);
    return number((bits(x) >> shift) | __builtin_bit_cast(Unsigned, carrier)) -
           (carrier + Format<Real>::bias);
  }

  /// -x where the lowest bit of `parity` is set.
  static NEURVEC_HD Register negate_if_odd(const Register& x, const Register& parity) {
    return number(bits(x) ^ (bits(parity) << sign_position));
  }

  /// -x where both `a` and `b` have their sign bits set.
  static NEURVEC_HD Register negate_if_both_negative(const Register& x, const Register& a,
                                                     const Register& b) {
    return number(bits(x) ^ (bits(a) & bits(b) & sign_bit));
  }

  /// The power of two whose biased exponent stands in the lowest bits of `x`.
  static NEURVEC_HD Register power_of_two(const Register& x) { return number(bits(x) << fraction_bits); }

  /// With x = m 2^e and m from sqrt(1/2) up to sqrt(2), these give m and e. x must be positive and normal.
  static NEURVEC_HD Register significand(const Register& x) {
    return number((from_root_half(x) & ((Unsigned{1} << fraction_bits) - 1)) + root_half);
  }
  static NEURVEC_HD Register exponent(const Register& x) {
    // The biased exponent becomes the fraction of a number whose last bit is worth 1.
    constexpr auto unit_last_bit = Real(Unsigned{1} << fraction_bits);
    return number((from_root_half(x) >> fraction_bits) | __builtin_bit_cast(Unsigned, unit_last_bit)) -
           (unit_last_bit + Format<Real>::bias);
  }

 private:
  using Unsigned = typename Format<Real>::Unsigned;
  using Bits = typename Casts::Bits;

  static NEURVEC_HD Bits bits(const Register& x) { return Casts::bits(x); }
  static NEURVEC_HD Register number(const Bits& x) { return Casts::number(x); }

  static constexpr int fraction_bits = Format<Real>::fraction_bits;
  static constexpr int sign_position = 8 * sizeof(Real) - 1;
  static constexpr Unsigned sign_bit = Unsigned{1} << sign_position;
  static constexpr auto root_half = __builtin_bit_cast(Unsigned, Real(0.7071067811865476));

  /// Bits whose exponent steps up at sqrt(2), where that of x steps up at 2.
  static NEURVEC_HD Bits from_root_half(const Register& x) {
    return bits(x) + (__builtin_bit_cast(Unsigned, Real(1)) - root_half);
  }
};

}  // namespace neurvec::detail

// One SIMD register of the widest kind that the compiler targets, as the compiler's own vector type.
//
// It includes no header of intrinsics: parsing one takes longer than compiling a small kernel.
#pragma once

#include <neurvec/kernels/types.hpp>

#if defined(__AVX512F__)
#define NEURVEC_SIMD_BYTES 64
#elif defined(__AVX__)
#define NEURVEC_SIMD_BYTES 32
#else
#define NEURVEC_SIMD_BYTES 16
#endif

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

template <class Real>
struct Simd {
  using Unsigned = typename Format<Real>::Unsigned;
  using Register [[gnu::vector_size(NEURVEC_SIMD_BYTES)]] = Real;
  using Unaligned [[gnu::vector_size(NEURVEC_SIMD_BYTES), gnu::aligned(sizeof(Real))]] = Real;
  using Bits [[gnu::vector_size(NEURVEC_SIMD_BYTES)]] = Unsigned;

  static constexpr int width = NEURVEC_SIMD_BYTES / sizeof(Real);
  static constexpr bool single = sizeof(Real) == 4;
  static constexpr int fraction_bits = Format<Real>::fraction_bits;
  static constexpr int sign_position = 8 * sizeof(Real) - 1;
  static constexpr Unsigned sign_bit = Unsigned{1} << sign_position;

  static NEURVEC_HD Bits bits(Register x) { return reinterpret_cast<Bits>(x); }
  static NEURVEC_HD Register number(Bits x) { return reinterpret_cast<Register>(x); }

  /// Rounded twice on a target that has no such instruction.
  static NEURVEC_HD Register mul_add(Register a, Register b, Register c) {
#if defined(__FMA__) && __has_builtin(__builtin_elementwise_fma)
    return __builtin_elementwise_fma(a, b, c);
#elif defined(__AVX512F__)
    constexpr int current_rounding = 4;
    if constexpr (single) {
      return __builtin_ia32_vfmaddps512_mask(a, b, c, -1, current_rounding);
    } else {
      return __builtin_ia32_vfmaddpd512_mask(a, b, c, -1, current_rounding);
    }
#elif defined(__FMA__)
    if constexpr (single) {
      return __builtin_ia32_vfmaddps256(a, b, c);
    } else {
      return __builtin_ia32_vfmaddpd256(a, b, c);
    }
#else
    return a * b + c;
#endif
  }

  /// The compilers name their built-in square roots differently, and agree on the instruction.
  static NEURVEC_HD Register sqrt(Register x) {
#if defined(__AVX__)
    Register root;
    if constexpr (single) {  // NOLINT(bugprone-branch-clone): it does not compare assembly
      asm("vsqrtps {%1, %0|%0, %1}" : "=v"(root) : "v"(x));
    } else {
      asm("vsqrtpd {%1, %0|%0, %1}" : "=v"(root) : "v"(x));
    }
    return root;
#else
    for (int lane = 0; lane < width; ++lane) x[lane] = static_cast<Real>(__builtin_sqrt(x[lane]));
    return x;
#endif
  }

  static NEURVEC_HD Register fabs(Register x) { return number(bits(x) & ~sign_bit); }

  static NEURVEC_HD LaneMask lanes_less(Register a, Register b) {
#if defined(__AVX512F__)
    constexpr int less_and_ordered = 17;
    constexpr int current_rounding = 4;
    if constexpr (single) {
      return __builtin_ia32_cmpps512_mask(a, b, less_and_ordered, -1, current_rounding);
    } else {
      return __builtin_ia32_cmppd512_mask(a, b, less_and_ordered, -1, current_rounding);
    }
#elif defined(__AVX__)
    if constexpr (single) {
      return static_cast<unsigned>(__builtin_ia32_movmskps256(reinterpret_cast<Register>(a < b)));
    } else {
      return static_cast<unsigned>(__builtin_ia32_movmskpd256(reinterpret_cast<Register>(a < b)));
    }
#else
    LaneMask lanes = 0;
    for (int lane = 0; lane < width; ++lane) lanes |= LaneMask{a[lane] < b[lane]} << lane;
    return lanes;
#endif
  }

  /// The bits of x become the fraction of a number in which those of the exponent are whole.
  static NEURVEC_HD Register rough_log2(Register x) {
    constexpr int shift = sign_position + 1 - fraction_bits;
    constexpr auto carrier = Real(1 << shift);
    return number((bits(x) >> shift) | __builtin_bit_cast(Unsigned, carrier)) -
           (carrier + Format<Real>::bias);
  }

  /// -x where the lowest bit of `parity` is set.
  static NEURVEC_HD Register negate_if_odd(Register x, Register parity) {
    return number(bits(x) ^ (bits(parity) << sign_position));
  }

  /// -x where both `a` and `b` have their sign bits set.
  static NEURVEC_HD Register negate_if_both_negative(Register x, Register a, Register b) {
    return number(bits(x) ^ (bits(a) & bits(b) & sign_bit));
  }

  /// The power of two whose biased exponent stands in the lowest bits of `x`.
  static NEURVEC_HD Register power_of_two(Register x) { return number(bits(x) << fraction_bits); }

  /// With x = m 2^e and m from sqrt(1/2) up to sqrt(2), these give m and e. x must be positive and normal.
  static NEURVEC_HD Register significand(Register x) {
    return number((from_root_half(x) & ((Unsigned{1} << fraction_bits) - 1)) + root_half);
  }
  static NEURVEC_HD Register exponent(Register x) {
    // The biased exponent becomes the fraction of a number whose last bit is worth 1.
    constexpr auto unit_last_bit = Real(Unsigned{1} << fraction_bits);
    return number((from_root_half(x) >> fraction_bits) | __builtin_bit_cast(Unsigned, unit_last_bit)) -
           (unit_last_bit + Format<Real>::bias);
  }

 private:
  static constexpr auto root_half = __builtin_bit_cast(Unsigned, Real(0.7071067811865476));

  /// Bits whose exponent steps up at sqrt(2), where that of x steps up at 2.
  static NEURVEC_HD Bits from_root_half(Register x) {
    return bits(x) + (__builtin_bit_cast(Unsigned, Real(1)) - root_half);
  }
};

}  // namespace neurvec::detail

// One SIMD register of the widest kind that the compiler targets, as the compiler's own vector type.
#pragma once

#include <neurvec/kernels/cpu/bits.hpp>

#if defined(__AVX512F__)
#define NEURVEC_SIMD_BYTES 64
#elif defined(__AVX__)
#define NEURVEC_SIMD_BYTES 32
#else
#define NEURVEC_SIMD_BYTES 16
#endif

namespace neurvec::detail {

template <class Real>
struct SimdTypes {
  using Register [[gnu::vector_size(NEURVEC_SIMD_BYTES)]] = Real;
  using Unaligned [[gnu::vector_size(NEURVEC_SIMD_BYTES), gnu::aligned(sizeof(Real))]] = Real;
  using Bits [[gnu::vector_size(NEURVEC_SIMD_BYTES)]] = typename Format<Real>::Unsigned;

  static NEURVEC_HD Bits bits(Register x) { return reinterpret_cast<Bits>(x); }
  static NEURVEC_HD Register number(Bits x) { return reinterpret_cast<Register>(x); }
};

template <class Real>
struct Simd : BitFormulas<Real, typename SimdTypes<Real>::Register, SimdTypes<Real>> {
  using Register = typename SimdTypes<Real>::Register;

  static constexpr int width = NEURVEC_SIMD_BYTES / sizeof(Real);
  static constexpr bool single = sizeof(Real) == 4;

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
};

}  // namespace neurvec::detail

// The basic types shared by CUDA threads and SIMD packs.
//
// Everything a kernel includes stays free of the C++ standard library, so that NVRTC compiles it quickly.
#pragma once

#define NEURVEC_PRAGMA(text) _Pragma(#text)

#if defined(__CUDACC__)
#define NEURVEC_HD __host__ __device__ __forceinline__
#else
#define NEURVEC_HD __attribute__((always_inline)) inline
#endif

// Precedes a loop over `count` states. Arrays stay in registers only if every loop over them is unrolled;
// a CPU has too few registers for long ones, and is better served by short code.
#if defined(__CUDA_ARCH__)
#define NEURVEC_UNROLL(count) NEURVEC_PRAGMA(unroll((count) <= 64 ? 64 : 1))
#elif defined(__CUDACC__)
#define NEURVEC_UNROLL(count)
#else
#define NEURVEC_UNROLL(count) NEURVEC_PRAGMA(GCC unroll 8)
#endif

namespace neurvec {

/// Counts trajectories, steps and array elements.
using Index = long long;

/// A fixed-size array of numbers or SIMD packs. `Vec<V, 0>` is allowed, and holds nothing useful.
template <class V, int N>
struct Vec {
  V values[N > 0 ? N : 1];

  NEURVEC_HD constexpr V& operator[](int i) { return values[i]; }
  NEURVEC_HD constexpr const V& operator[](int i) const { return values[i]; }
};

namespace detail {

template <class T>
NEURVEC_HD constexpr T smaller(T a, T b) {
  return b < a ? b : a;
}

}  // namespace detail
}  // namespace neurvec

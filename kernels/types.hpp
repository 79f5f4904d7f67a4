// The basic types shared by CUDA threads and SIMD packs.
//
// Everything a kernel includes stays free of the C++ standard library, which NVRTC does not have.
#pragma once

#define NEURVEC_PRAGMA(text) _Pragma(#text)

#if defined(__CUDACC__)
#define NEURVEC_HD __host__ __device__ __forceinline__
#else
#define NEURVEC_HD __attribute__((always_inline)) inline
#endif

// Marks code for a GPU, which the emulator compiles too.
#if defined(__CUDA_ARCH__) && !defined(NEURVEC_GPU_CODE)
#define NEURVEC_GPU_CODE
#endif

// Keeps a function, or a lambda, out of its callers, and everything that it calls within it.
#if defined(__CUDACC__)
#define NEURVEC_OUTLINED __attribute__((noinline))
#else
#define NEURVEC_OUTLINED __attribute__((noinline, flatten))
#endif

// Marks a function that seldom runs. A CPU compiles it once and calls it; on a GPU a call would put its
// arguments in local memory, unless NEURVEC_IN_MEMORY says that they are there already.
#if defined(__CUDACC__) && !defined(NEURVEC_IN_MEMORY)
#define NEURVEC_SELDOM NEURVEC_HD
#else
#define NEURVEC_SELDOM NEURVEC_OUTLINED
#endif

// Precedes a loop over `count` states. Arrays stay in registers only if every loop over them is unrolled;
// a CPU has too few registers for long ones, and is better served by short code.
// The factor is the count itself: given a larger one, the compiler for sm_100 and later multiplies nested
// loops by it before it looks at their bounds, and never finishes.
//
// NEURVEC_SPILLED marks a CUDA kernel whose arrays are in a workspace anyway, and NEURVEC_ON_CHIP one whose
// arrays are in shared memory.
#if defined(__CUDA_ARCH__) && defined(NEURVEC_SPILLED)
#define NEURVEC_UNROLL(count) NEURVEC_PRAGMA(unroll((count) > 0 && (count) <= 8 ? (count) : 2))
#elif defined(__CUDA_ARCH__) && defined(NEURVEC_ON_CHIP)
#define NEURVEC_UNROLL(count) NEURVEC_PRAGMA(unroll((count) > 0 && (count) <= 32 ? (count) : 4))
#elif defined(__CUDA_ARCH__)
#define NEURVEC_UNROLL(count) NEURVEC_PRAGMA(unroll((count) > 0 && (count) <= 64 ? (count) : 1))
#elif defined(__CUDACC__)
#define NEURVEC_UNROLL(count)
#else
#define NEURVEC_UNROLL(count) NEURVEC_PRAGMA(GCC unroll 8)
#endif

#if defined(__CUDA_ARCH__)
#define NEURVEC_NO_UNROLL NEURVEC_PRAGMA(unroll 1)
#else
#define NEURVEC_NO_UNROLL
#endif

// NEURVEC_UNROLL, for a loop over one of a system's sizes. NEURVEC_RUN_TIME_SIZES marks the library's CPU
// drivers, which learn those only when they run. GCC ignores either macro if the loop's condition has a call.
#if defined(NEURVEC_RUN_TIME_SIZES)
#define NEURVEC_SIZED_LOOP(count)
#else
#define NEURVEC_SIZED_LOOP(count) NEURVEC_UNROLL(count)
#endif

namespace neurvec {

/// Counts trajectories, steps and array elements.
using Index = long long;

/// A fixed-size array of numbers or SIMD packs. `Vec<V, 0>` is allowed, and holds nothing useful.
template <class V, int N>
struct Vec {
  V values[N > 0 ? N : 1];

  static NEURVEC_HD constexpr int size() { return N; }
  NEURVEC_HD constexpr V& operator[](int i) { return values[i]; }
  NEURVEC_HD constexpr const V& operator[](int i) const { return values[i]; }
};

namespace detail {

/// For a fold over 0 to N - 1. A recursion instead would have the compiler optimise the same code at each
/// level.
template <int... I>
struct Indices {};

template <int N, int... I>
struct CountDown : CountDown<N - 1, N - 1, I...> {};
template <int... I>
struct CountDown<0, I...> {
  using Type = Indices<I...>;
};

template <int N>
using IndicesBelow = typename CountDown<N>::Type;

/// One bit per lane.
using LaneMask = unsigned long long;

template <class T>
NEURVEC_HD constexpr T smaller(T a, T b) {
  return b < a ? b : a;
}

}  // namespace detail
}  // namespace neurvec

// The functions that a SIMD register takes from the C library.
//
// From version 2.35, glibc has them all in vector form in libmvec, which is linked along with libm. They are
// within 4 units in the last place, and hand a special value to the scalar function, lane by lane. With any
// other C library, every lane calls the scalar function.
#pragma once

#if __has_include(<features.h>)
#include <features.h>
#endif

#include <neurvec/kernels/cpu/simd.hpp>
#include <neurvec/kernels/math.hpp>

namespace neurvec::detail::vector_library {

using Singles = Simd<float>::Register;
using Doubles = Simd<double>::Register;

#if defined(__x86_64__) && defined(__GLIBC__) && __GLIBC__ * 100 + __GLIBC_MINOR__ >= 235

// The x86-64 vector ABI names a function by its instruction set, its lanes, and a v for each argument.
#if defined(__AVX512F__)
#define NEURVEC_SINGLES "_ZGVeN16"
#define NEURVEC_DOUBLES "_ZGVeN8"
#elif defined(__AVX2__)
#define NEURVEC_SINGLES "_ZGVdN8"
#define NEURVEC_DOUBLES "_ZGVdN4"
#elif defined(__AVX__)
#define NEURVEC_SINGLES "_ZGVcN8"
#define NEURVEC_DOUBLES "_ZGVcN4"
#else
#define NEURVEC_SINGLES "_ZGVbN4"
#define NEURVEC_DOUBLES "_ZGVbN2"
#endif

#pragma GCC visibility push(default)
#define NEURVEC_UNARY(name)                                                          \
  [[gnu::const]] Singles name(Singles) noexcept asm(NEURVEC_SINGLES "v_" #name "f"); \
  [[gnu::const]] Doubles name(Doubles) noexcept asm(NEURVEC_DOUBLES "v_" #name);
NEURVEC_VECTOR_LIBRARY_FUNCTIONS(NEURVEC_UNARY)
[[gnu::const]] Singles atan2(Singles, Singles) noexcept asm(NEURVEC_SINGLES "vv_atan2f");
[[gnu::const]] Doubles atan2(Doubles, Doubles) noexcept asm(NEURVEC_DOUBLES "vv_atan2");
#pragma GCC visibility pop
#undef NEURVEC_SINGLES
#undef NEURVEC_DOUBLES

#else

#define NEURVEC_UNARY(name)                                                                               \
  template <class Register>                                                                               \
  Register name(Register x) {                                                                             \
    for (unsigned lane = 0; lane < sizeof(x) / sizeof(x[0]); ++lane) x[lane] = __builtin_##name(x[lane]); \
    return x;                                                                                             \
  }
NEURVEC_VECTOR_LIBRARY_FUNCTIONS(NEURVEC_UNARY)

template <class Register>
Register atan2(Register y, Register x) {
  for (unsigned lane = 0; lane < sizeof(x) / sizeof(x[0]); ++lane)
    y[lane] = __builtin_atan2(y[lane], x[lane]);
  return y;
}

#endif
#undef NEURVEC_UNARY

}  // namespace neurvec::detail::vector_library

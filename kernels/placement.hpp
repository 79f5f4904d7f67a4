// Where a CUDA kernel that is compiled at run time keeps its integrator: see host/backend/gpu_layout.hpp,
// which defines these macros. Without them, all of this does nothing.
//
//   NEURVEC_CARRYING_THREADS      The threads of a block. What is idle during most of a step lies in shared
//   memory,
//                                 which leaves the registers to the stages.
//   NEURVEC_CARRYING_EVENTS       So does what only a system with events keeps for long.
//   NEURVEC_ON_CHIP               The whole integrator lies in shared memory: see cuda/on_chip.cuh.
//   NEURVEC_STAGED_COEFFICIENTS   The count of the system's coefficients, of which a block has a copy there.
#pragma once

#include <neurvec/kernels/math.hpp>

#if defined(NEURVEC_CARRYING_THREADS)
#define NEURVEC_CARRIED(Type, name) Type& name = carried<Type, __LINE__>(this)
#else
#define NEURVEC_CARRIED(Type, name) Type name
#endif

#if defined(NEURVEC_CARRYING_EVENTS)
#define NEURVEC_CARRIED_FOR_EVENTS(Type, name) NEURVEC_CARRIED(Type, name)
#else
#define NEURVEC_CARRIED_FOR_EVENTS(Type, name) Type name
#endif

namespace neurvec::detail {

/// Room for a thread's T, in an array of them in shared memory. It is an odd count of the widest access, so
/// that those of a warp meet no bank conflict.
template <class T, int Unit = (sizeof(T) <= 8 ? sizeof(T) : 16)>
struct alignas(Unit) SharedPlace {
  char bytes[((sizeof(T) + Unit - 1) / Unit | 1) * Unit];
};

#if defined(NEURVEC_CARRYING_THREADS)
/// Each member of each class has its own, so a thread may have only one Owner at a time.
template <class T, int Line, class Owner>
__device__ __forceinline__ T& carried(const Owner* /*owner*/) {
  static __shared__ SharedPlace<T> places[NEURVEC_CARRYING_THREADS];
  return reinterpret_cast<T&>(places[threadIdx.x]);
}
#endif

/// What lies in shared memory is read again after these, and so holds no register before. The first is for
/// what is carried, and the second for the stages.
NEURVEC_HD void reload_carried() {
#if defined(NEURVEC_CARRYING_THREADS) || defined(NEURVEC_ON_CHIP)
  asm volatile("" ::: "memory");
#endif
}

NEURVEC_HD void reload_stages() {
#if defined(NEURVEC_ON_CHIP)
  reload_carried();
#endif
}

#if defined(NEURVEC_STAGED_COEFFICIENTS)
template <class Real>
__device__ __forceinline__ Real* staged_coefficients() {
  alignas(16) static __shared__ Real copy[NEURVEC_STAGED_COEFFICIENTS];
  return copy;
}
#endif

/// A pointer that has been in memory may point anywhere, and reading through it is slow.
template <class Real>
NEURVEC_HD const Real* coefficients_at([[maybe_unused]] const Real* given) {
#if defined(NEURVEC_STAGED_COEFFICIENTS)
  return staged_coefficients<Real>();
#else
  return given;
#endif
}

/// Every thread of the block must call it.
template <class System>
NEURVEC_HD void stage_coefficients([[maybe_unused]] const System& system) {
#if defined(NEURVEC_STAGED_COEFFICIENTS)
  using Real = RealOf<decltype(+system.p[0])>;
  for (unsigned i = threadIdx.x; i < NEURVEC_STAGED_COEFFICIENTS; i += blockDim.x)
    staged_coefficients<Real>()[i] = system.p[i];
  __syncthreads();
#endif
}

/// The array through which the blocks of a long routine pass values. No routine calls another.
#if defined(NEURVEC_ON_CHIP)
#define NEURVEC_SPILL_ARRAY(V, count, name) auto& name = spill_array_on_chip<V, count>()
#else
#define NEURVEC_SPILL_ARRAY(V, count, name) Vec<V, count> name
#endif

}  // namespace neurvec::detail

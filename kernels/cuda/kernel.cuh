// The one CUDA kernel behind every task: a thread per trajectory. NVRTC compiles this file too.
#pragma once

#include <neurvec/kernels/cuda/staging.cuh>
#include <neurvec/kernels/cuda/warp.cuh>
#include <neurvec/kernels/placement.hpp>

// How the runtime names a kernel. The emulator has its own, which notes the types of the arguments.
#if !defined(NEURVEC_KERNEL_ADDRESS)
#define NEURVEC_KERNEL_ADDRESS(kernel) reinterpret_cast<const void*>(kernel)
#endif

namespace neurvec::detail {

/// The blocks that must fit on a multiprocessor, which bounds a thread's registers. With 0 the compiler saves
/// registers, and may spill to do so. With 1 it spends all that it likes.
template <class System, class Task>
NEURVEC_HD constexpr int least_blocks() {
  if constexpr (requires { Task::stages; }) {
    constexpr bool long_scheme = Task::stages > tuning::max_unparked_stages;
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ >= 1000
    // The compiler for these spills under a bound.
    return long_scheme || System::dimension > tuning::max_register_states ? 1 : 0;
#else
    if (SmallCorrected<System, Task>) return tuning::corrected_blocks;
    if (System::dimension <= tuning::max_register_states && !long_scheme) return 0;
#endif
  }
  return 1;
}

template <class System, class Task>
__device__ __forceinline__ void run_thread(const System& system, const Task& given, const Slice& slice) {
  using Real = typename Task::Real;
  const auto task = with_staged_weights<System>(given);
  const Index trajectory = slice.first + Index{blockIdx.x} * blockDim.x + threadIdx.x;
  if constexpr (Refilling<Task>) {
    stage_coefficients(system);
    typename Task::template Lanes<System, Real> lanes(system, task.ensemble, task.window, task.rules());
    run_warp(lanes, slice);
  } else if (trajectory < slice.end) {
    task(system, SingleLane<Real>{trajectory});
  }
}

template <class System, class Task>
__global__ void __launch_bounds__(tuning::block_threads, least_blocks<System, Task>())
    task_kernel(const __grid_constant__ System system, const Task task) {
  run_thread(system, task, {.first = 0, .end = task.ensemble.count});
}

}  // namespace neurvec::detail

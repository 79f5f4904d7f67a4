// The one CUDA kernel behind every task: a thread per trajectory. NVRTC compiles this file too.
#pragma once

#include <neurvec/kernels/tasks.hpp>
#include <neurvec/kernels/tuning.hpp>

namespace neurvec::detail {

/// The block's dynamic shared memory.
extern __shared__ double shared_words[];

/// A corrector with `weights` and `weight_count()` has them staged in shared memory, where a warp reads each
/// one as a broadcast.
template <class Task>
concept StagesWeights = requires(Task task) {
  task.corrector.weights;
  task.corrector.weight_count();
};

template <class Task>
NEURVEC_HD Index shared_bytes([[maybe_unused]] const Task& task) {
  if constexpr (StagesWeights<Task>) {
    return task.corrector.weight_count() * Index{sizeof(typename Task::Real)};
  } else {
    return 0;
  }
}

template <class System, class Task>
__device__ __forceinline__ void run_thread(const System& system, Task task) {
  using Real = typename Task::Real;
  if constexpr (StagesWeights<Task>) {
    auto* staged = reinterpret_cast<Real*>(shared_words);
    const Index weight_count = task.corrector.weight_count();
    for (Index i = threadIdx.x; i < weight_count; i += blockDim.x) staged[i] = task.corrector.weights[i];
    __syncthreads();
    task.corrector.weights = staged;
  }
  const Index trajectory = Index{blockIdx.x} * blockDim.x + threadIdx.x;
  if (trajectory >= task.ensemble.count) return;
  if constexpr (Refilling<Task>) {
    typename Task::template Lanes<System, Real> lane(system, task.ensemble, task.leg);
    lane.run({.first = trajectory, .end = task.ensemble.count, .stride = Index{gridDim.x} * blockDim.x});
  } else {
    task(system, SingleLane<Real>{trajectory});
  }
}

template <class System, class Task>
__global__ void __launch_bounds__(tuning::block_threads, 1)
    task_kernel(const __grid_constant__ System system, const Task task) {
  run_thread(system, task);
}

}  // namespace neurvec::detail

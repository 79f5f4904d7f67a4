// The CUDA launcher, for the caller's own device pointers and stream. It needs only the CUDA runtime.
#pragma once

#include <cuda_runtime.h>

#include <cstddef>

#include <neurvec/kernels/cuda/kernel.cuh>

namespace neurvec {
namespace detail {

/// Shared memory that a block may use without asking for more.
inline constexpr Index default_shared_bytes = Index{48} * 1024;
inline constexpr Index max_grid_blocks = 0x7fffffff;

inline Index blocks_for(Index threads) {
  return (threads + tuning::block_threads - 1) / tuning::block_threads;
}

/// Threads that refill take several trajectories each.
inline Index blocks_for(Index trajectories, bool refills) {
  const Index blocks = blocks_for(trajectories);
  return refills ? smaller<Index>(blocks, tuning::max_refilling_blocks) : blocks;
}

inline cudaLaunchConfig_t launch_shape(Index blocks, Index shared, cudaStream_t stream) {
  cudaLaunchConfig_t shape{};
  shape.gridDim = dim3(blocks <= max_grid_blocks ? static_cast<unsigned>(blocks) : 0U);  // 0 fails the launch
  shape.blockDim = dim3(tuning::block_threads);
  shape.dynamicSmemBytes = static_cast<std::size_t>(shared);
  shape.stream = stream;
  return shape;
}

template <class System, class Task>
cudaError_t run_on_gpu(const System& system, const Task& task, cudaStream_t stream) {
  if (task.ensemble.count == 0) return cudaSuccess;
  const auto kernel = task_kernel<System, Task>;
  const Index shared = shared_bytes(task);
  if (shared > default_shared_bytes) {
    const cudaError_t status =
        cudaFuncSetAttribute(reinterpret_cast<const void*>(kernel),
                             cudaFuncAttributeMaxDynamicSharedMemorySize, static_cast<int>(shared));
    if (status != cudaSuccess) return status;
  }
  const cudaLaunchConfig_t shape =
      launch_shape(blocks_for(task.ensemble.count, Refilling<Task>), shared, stream);
  return cudaLaunchKernelEx(&shape, kernel, system, task);
}

}  // namespace detail

namespace cuda {

/// Queues the integration of an ensemble in device memory on `stream`, and returns the launch's status:
/// cudaErrorInvalidValue for an invalid ensemble, or a corrector trained for another shape.
template <class Scheme, class System, class Real, class Corrector = NoCorrector>
[[nodiscard]] cudaError_t integrate(const System& system, const Ensemble<Real>& ensemble,
                                    const Corrector& corrector = {}, cudaStream_t stream = nullptr) {
  if (!ensemble.valid() || !detail::corrector_fits<Scheme, System, Real>(corrector))
    return cudaErrorInvalidValue;
  return detail::run_on_gpu(system, detail::IntegrateTask<Scheme, Real, Corrector>{ensemble, corrector},
                            stream);
}

}  // namespace cuda
}  // namespace neurvec

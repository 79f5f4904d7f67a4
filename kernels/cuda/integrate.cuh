// The CUDA launcher, for the caller's own device pointers and stream. It needs only the CUDA runtime.
#pragma once

#include <cuda_runtime.h>

#include <cstddef>
#include <type_traits>

#include <neurvec/kernels/cuda/spilling.hpp>
#include <neurvec/kernels/cuda/workspace.cuh>
#include <neurvec/kernels/parameters.hpp>

namespace neurvec {
namespace detail {

/// Dynamic shared memory that a block may use without asking for more.
inline constexpr Index default_shared_bytes = Index{48} * 1024 - tuning::parking_bytes;
/// About the most that the launchers here take for a workspace.
inline constexpr Index max_workspace_bytes = Index{1} << 31;
inline constexpr Index max_grid_blocks = 0x7fffffff;

inline Index blocks_for(Index threads) {
  return (threads + tuning::block_threads - 1) / tuning::block_threads;
}

inline cudaLaunchConfig_t launch_shape(Index blocks, Index shared, cudaStream_t stream,
                                       int threads = tuning::block_threads) {
  cudaLaunchConfig_t shape{};
  shape.gridDim = dim3(blocks <= max_grid_blocks ? static_cast<unsigned>(blocks) : 0U);  // 0 fails the launch
  shape.blockDim = dim3(threads);
  shape.dynamicSmemBytes = static_cast<std::size_t>(shared);
  shape.stream = stream;
  return shape;
}

/// Lets the kernel have `shared` bytes on the current device.
inline cudaError_t allow_shared(const void* kernel, Index shared) {
  if (shared <= default_shared_bytes) return cudaSuccess;
  return cudaFuncSetAttribute(kernel, cudaFuncAttributeMaxDynamicSharedMemorySize, static_cast<int>(shared));
}

/// Lowers `blocks` to those that the current device runs at once, for a kernel whose threads each take one
/// trajectory after another.
inline cudaError_t keep_resident(Index& blocks, const void* kernel, Index shared,
                                 int threads = tuning::block_threads) {
  int device = 0;
  int processors = 0;
  int each = 0;
  cudaError_t status = cudaGetDevice(&device);
  if (status == cudaSuccess)
    status = cudaDeviceGetAttribute(&processors, cudaDevAttrMultiProcessorCount, device);
  if (status == cudaSuccess)
    status = cudaOccupancyMaxActiveBlocksPerMultiprocessor(&each, kernel, threads,
                                                           static_cast<std::size_t>(shared));
  blocks = smaller(blocks, Index{processors} * each);
  return status;
}

/// What a thread needs in a workspace, if the system says that it can be kept there; or else 0.
template <class System, class Real>
constexpr Index spilled_words_of([[maybe_unused]] int arrays, [[maybe_unused]] Index further = 0) {
  if constexpr (requires { System::array_words; }) {
    const Index words = thread_words(arrays, System::dimension, System::array_words + further);
    return words * Index{sizeof(Real)} > tuning::max_frame_bytes ? words : 0;
  } else {
    return 0;
  }
}

/// Its workspace comes from the current device's pool, in the order of the stream.
template <class System, class Task>
cudaError_t run_in_workspace(const System& system, const Task& task, Index words, cudaStream_t stream) {
  const auto kernel = spilled_kernel<System, Task>;
  const Index block_bytes = words * tuning::block_threads * Index{sizeof(typename Task::Real)};
  Index blocks = smaller(blocks_for(task.ensemble.count), max_workspace_bytes / block_bytes + 1);
  Slice slice{.first = 0, .end = task.ensemble.count, .workspace = nullptr, .words = words};
  cudaError_t status = keep_resident(blocks, NEURVEC_KERNEL_ADDRESS(kernel), tuning::spilled_shared_bytes);
  if (status == cudaSuccess)
    status = cudaMallocAsync(&slice.workspace, static_cast<std::size_t>(blocks * block_bytes), stream);
  if (status != cudaSuccess) return status;
  const cudaLaunchConfig_t shape = launch_shape(blocks, tuning::spilled_shared_bytes, stream);
  status = cudaLaunchKernelEx(&shape, kernel, system, task, slice);
  const cudaError_t freed = cudaFreeAsync(slice.workspace, stream);
  return status != cudaSuccess ? status : freed;
}

template <class System, class Task>
cudaError_t run_in_frames(const System& system, const Task& task, cudaStream_t stream) {
  const auto kernel = task_kernel<System, Task>;
  const Index shared = shared_bytes(task);
  Index blocks = blocks_for(task.ensemble.count);
  cudaError_t status = allow_shared(NEURVEC_KERNEL_ADDRESS(kernel), shared);
  if (status == cudaSuccess && Refilling<Task>)
    status = keep_resident(blocks, NEURVEC_KERNEL_ADDRESS(kernel), shared);
  if (status != cudaSuccess) return status;
  const cudaLaunchConfig_t shape = launch_shape(blocks, shared, stream);
  return cudaLaunchKernelEx(&shape, kernel, system, task);
}

template <Index Words, class System, class Task>
cudaError_t run_on_gpu(const System& system, const Task& task, cudaStream_t stream) {
  if (task.ensemble.count == 0) return cudaSuccess;
  if constexpr (Words > 0) {
    return run_in_workspace(system, task, Words, stream);
  } else {
    return run_in_frames(system, task, stream);
  }
}

}  // namespace detail

namespace cuda {

/// Queues the integration of an ensemble in device memory on `stream`, and returns the launch's status:
/// cudaErrorInvalidValue for an invalid ensemble, or a corrector trained for another shape.
template <class Scheme, class System, class Real, class Corrector = NoCorrector>
  requires(!std::is_convertible_v<Corrector, cudaStream_t>)
[[nodiscard]] cudaError_t integrate(const System& system, const Ensemble<Real>& ensemble,
                                    const Corrector& corrector = {}, cudaStream_t stream = nullptr) {
  if (!ensemble.valid() || !detail::corrector_fits<Scheme, Real>(system, corrector))
    return cudaErrorInvalidValue;
  // A corrector of the caller's own may know only float and double.
  constexpr bool spillable =
      !detail::corrects<Corrector> || std::is_same_v<Corrector, neurvec::Corrector<Real>>;
  constexpr Index words = spillable
                              ? detail::spilled_words_of<System, Real>(
                                    Scheme::stages + (detail::corrects<Corrector> ? detail::corrected_arrays
                                                                                  : detail::plain_arrays))
                              : 0;
  return detail::run_on_gpu<words>(
      system, detail::IntegrateTask<Scheme, Real, Corrector>{ensemble, corrector}, stream);
}

/// The same with no corrector.
template <class Scheme, class System, class Real>
[[nodiscard]] cudaError_t integrate(const System& system, const Ensemble<Real>& ensemble,
                                    cudaStream_t stream) {
  return integrate<Scheme>(system, ensemble, NoCorrector{}, stream);
}

}  // namespace cuda
}  // namespace neurvec

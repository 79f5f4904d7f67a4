// Included ahead of every CUDA source that g++ compiles for the emulator. The toolkit's own headers declare
// the runtime; this adds what only nvcc would supply.
#pragma once

#include <cuda_runtime.h>

#include <cstddef>
#include <functional>
#include <memory>
#include <tuple>
#include <utility>

// NOLINTBEGIN(readability-identifier-naming): CUDA's own names
#undef __launch_bounds__
#define __launch_bounds__(...)
#undef __grid_constant__
#define __grid_constant__
#define NEURVEC_GPU_CODE
#if !defined(__clang__)
#define always_inline  // inlining whole kernels under the sanitizers takes minutes to compile
#endif

#pragma GCC visibility push(default)
extern thread_local uint3 threadIdx;
extern uint3 blockIdx;
extern dim3 blockDim;
extern dim3 gridDim;

void __syncthreads();
double __shfl_down_sync(unsigned mask, double value, unsigned distance);
unsigned __ballot_sync(unsigned mask, int predicate);
int __any_sync(unsigned mask, int predicate);
int __all_sync(unsigned mask, int predicate);
void __syncwarp(unsigned mask = 0xffffffffU);
[[noreturn]] void __trap();

template <class Count>
Count atomicAdd(Count* total, Count count) {
  return __atomic_fetch_add(total, count, __ATOMIC_RELAXED);
}

inline int __popc(unsigned bits) {
  return __builtin_popcount(bits);
}
// NOLINTEND(readability-identifier-naming)

namespace emulator {

/// Queues `thread` to run once for each thread of the grid, or refuses the launch as a GPU would.
cudaError_t queue_grid(const cudaLaunchConfig_t& shape, const void* kernel, std::size_t argument_bytes,
                       bool foreign, std::function<void()> thread);

/// Queues work that reads and writes at these addresses, which must be of the stream's device.
cudaError_t queue_on_memory(cudaStream_t stream, std::initializer_list<const void*> addresses,
                            std::function<void()> work);
/// Waits for the stream, and opens its device's memory to the host for as long as `access` lives.
cudaError_t open_for_algorithm(cudaStream_t stream, std::shared_ptr<void>& access);

/// Whether it holds an address that the current device cannot reach.
bool is_foreign(const void* argument, std::size_t size);

template <class T>
bool is_foreign(T argument) {
#if __has_builtin(__builtin_clear_padding)
  __builtin_clear_padding(&argument);  // padding may hold stale addresses
#endif
  return is_foreign(static_cast<const void*>(&argument), sizeof(T));  // NOLINT(bugprone-sizeof-expression)
}

template <class... Parameters, class... Arguments>
cudaError_t launch(const cudaLaunchConfig_t* shape, void (*kernel)(Parameters...),
                   const Arguments&... arguments) {
  const std::size_t bytes = (sizeof(Parameters) + ... + 0);  // NOLINT(bugprone-sizeof-expression)
  return queue_grid(
      *shape, reinterpret_cast<const void*>(kernel), bytes, (is_foreign<Parameters>(arguments) || ...),
      [kernel, copies = std::tuple<Parameters...>(arguments...)] { std::apply(kernel, copies); });
}

using PackedLaunch = std::function<cudaError_t(const cudaLaunchConfig_t*, void**)>;
void note_kernel(const void* kernel, PackedLaunch launch);

/// So that cudaLaunchKernelExC, whose arguments come without their types, can launch it.
template <class... Parameters>
const void* address_of(void (*kernel)(Parameters...)) {
  note_kernel(reinterpret_cast<const void*>(kernel),
              [kernel](const cudaLaunchConfig_t* shape, void** arguments) {
                return [&]<std::size_t... I>(std::index_sequence<I...> /*places*/) {
                  return launch(shape, kernel, *static_cast<const Parameters*>(arguments[I])...);
                }(std::index_sequence_for<Parameters...>{});
              });
  return reinterpret_cast<const void*>(kernel);
}

}  // namespace emulator
#pragma GCC visibility pop

#define cudaLaunchKernelEx ::emulator::launch  // NOLINT(readability-identifier-naming)
#define NEURVEC_KERNEL_ADDRESS(kernel) ::emulator::address_of(kernel)

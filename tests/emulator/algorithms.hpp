// The execution policy that stands in for that of Thrust on a stream.
#pragma once

#include <thrust/system/cpp/execution_policy.h>
#include <thrust/system_error.h>

#include <neurvec/tests/emulator/prelude.hpp>

namespace emulator {

/// While it lives, an algorithm may work in the memory of its stream's device.
struct Policy : thrust::system::cpp::execution_policy<Policy> {
  std::shared_ptr<void> access;
};

template <class Allocator>
struct PolicyMaker {
  Allocator& allocator;

  /// As most of Thrust's algorithms do, it takes temporary memory, waits for the stream, and fetches a
  /// result.
  Policy on(cudaStream_t stream) const {
    allocator.deallocate(allocator.allocate(256), 256);
    Policy policy;
    if (const cudaError_t status = open_for_algorithm(stream, policy.access); status != cudaSuccess)
      throw thrust::system_error(status, thrust::system_category());
    return policy;
  }
};

}  // namespace emulator

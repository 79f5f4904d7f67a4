// Runs `thrust::cuda::par.on(stream)` on Thrust's host system, with device memory open for the call.
#pragma once

#include <thrust/system/cpp/execution_policy.h>

#include <neurvec/tests/emulator/control.hpp>
#include <neurvec/tests/emulator/prelude.hpp>

THRUST_NAMESPACE_BEGIN
namespace cuda {

struct EmulatedPolicy : cpp::execution_policy<EmulatedPolicy> {
  emulator::DeviceAccess access;
};

inline constexpr struct {
  static EmulatedPolicy on(cudaStream_t stream) {
    emulator::use_stream(stream);
    return {};
  }
} par;

}  // namespace cuda
THRUST_NAMESPACE_END

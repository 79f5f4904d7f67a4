// The signature of a built-in CUDA kernel's launcher.
#pragma once

#include <neurvec/host/backend/job.hpp>
#include <neurvec/kernels/cuda/integrate.cuh>

namespace neurvec::detail {

struct CudaEntries {
  using Entry = cudaError_t (*)(const void* system, const void* job, cudaStream_t stream);

  /// NVRTC is always at hand, so it gets the kernels that take a single step, the adaptive ones, and those
  /// whose stages cannot fit in registers. They would triple the time that a build takes.
  static constexpr bool compiles_ahead(JobKind kind, int stage_values) {
    return kind != JobKind::features && stage_values <= 160;
  }

  template <class System, JobKind Kind, class Scheme, class Real>
  static cudaError_t entry(const void* system, const void* job, cudaStream_t stream) {
    return run_on_gpu(*static_cast<const System*>(system),
                      make_task<Kind, Scheme>(*static_cast<const Job<Real>*>(job)), stream);
  }
};

}  // namespace neurvec::detail

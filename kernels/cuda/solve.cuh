// The CUDA launcher for adaptive steps, for the caller's own device pointers and stream.
#pragma once

#include <neurvec/kernels/adaptive/lanes.hpp>
#include <neurvec/kernels/cuda/integrate.cuh>

namespace neurvec::cuda {

/// Queues the integration of an ensemble in device memory on `stream`, and returns the launch's status:
/// cudaErrorInvalidValue for an invalid ensemble.
template <class Scheme, class System, class Real>
[[nodiscard]] cudaError_t solve(const System& system, const AdaptiveEnsemble<Real>& ensemble,
                                cudaStream_t stream = nullptr) {
  if (!ensemble.valid()) return cudaErrorInvalidValue;
  constexpr Index matrix = detail::Rosenbrock<Scheme> ? Index{System::dimension} * System::dimension : 0;
  constexpr Index words =
      detail::spilled_words_of<System, Real>(Scheme::stages + detail::stepper_arrays, matrix);
  return detail::run_on_gpu<words>(system, detail::AdaptiveTask<Scheme, Real>{ensemble}, stream);
}

}  // namespace neurvec::cuda

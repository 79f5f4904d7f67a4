// The library's CUDA kernels, compiled ahead. Those of NVRTC take the same arguments.
#pragma once

#include <cuda_runtime.h>

#include <map>
#include <string>
#include <utility>

#include <neurvec/host/backend/device.hpp>
#include <neurvec/kernels/cuda/kernel.cuh>

namespace neurvec::detail {

template <class System, JobKind Kind, class Scheme, class Real>
__global__ void __launch_bounds__(tuning::block_threads, least_blocks<System, TaskOf<Kind, Scheme, Real>>())
    job_kernel(const __grid_constant__ System system, const JobOf<Kind, Real> job, const Slice slice) {
  run_thread(system, make_task<Kind, Scheme, Real>(job), slice);
}

/// By SystemCode::builtin. Each function gives its kernel, as the runtime knows it.
inline auto& prebuilt_kernels() {
  static std::map<std::pair<std::string, KernelKey>, const void* (*)()> kernels;
  return kernels;
}

/// NVRTC is always at hand, so it gets the kernels whose stages cannot fit in registers, as it does those
/// that take a single step and the adaptive ones. They would triple the time that a build takes.
template <class System, JobKind Kind, class Tableau, class Real>
void register_kernel([[maybe_unused]] const char* name, [[maybe_unused]] Scheme scheme) {
  if constexpr (System::dimension * Tableau::stages <= 160 && !AdaptiveOnly<Tableau>) {
    prebuilt_kernels()[{name, {Kind, scheme, precision_of<Real>}}] = [] {
      return NEURVEC_KERNEL_ADDRESS((job_kernel<System, Kind, Tableau, Real>));
    };
  }
}

/// For each built-in system that host/problem/builtin lists as PREBUILT.
template <class System, class Real>
bool register_kernels(const char* name) {
#define NEURVEC_REGISTER(unused, Type, label)                               \
  register_kernel<System, JobKind::plain, Type, Real>(name, Scheme::label); \
  register_kernel<System, JobKind::corrected, Type, Real>(name, Scheme::label);
  NEURVEC_TABLEAUX(NEURVEC_REGISTER, )
#undef NEURVEC_REGISTER
  if constexpr (precision_of<Real> == Precision::float64)
    register_kernel<System, JobKind::energy, Euler, Real>(name, Scheme::euler);
  return true;
}

}  // namespace neurvec::detail

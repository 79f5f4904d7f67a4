// Turns the status of a CUDA call into an exception.
#pragma once

#include <cublas_v2.h>
#include <cuda_runtime.h>

#include <string>

#include <neurvec/host/errors.hpp>

namespace neurvec::detail {

inline void check(cudaError_t status, const char* action) {
  if (status == cudaSuccess) return;
  static_cast<void>(cudaGetLastError());  // or Thrust would report it again, as its own
  const char* const remedy = status == cudaErrorMemoryAllocation
                                 ? ". Use fewer trajectories, a smaller network, or --device cpu"
                                 : "";
  throw RunError(std::string("CUDA could not ") + action + ": " + cudaGetErrorString(status) + remedy);
}

inline void check(cublasStatus_t status, const char* action) {
  if (status != CUBLAS_STATUS_SUCCESS)
    throw RunError(std::string("cuBLAS could not ") + action + ": " + cublasGetStatusString(status));
}

}  // namespace neurvec::detail

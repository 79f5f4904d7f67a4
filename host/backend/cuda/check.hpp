// Turns the status of a CUDA call into an exception that names the remedy.
#pragma once

#include <cuda_runtime.h>

#include <string>

namespace neurvec::detail {

void check(cudaError_t status, const char* action);

/// 12080 as "12.8".
std::string version_text(int version);
/// The newest CUDA that the driver supports, as 12080.
int driver_version();

}  // namespace neurvec::detail

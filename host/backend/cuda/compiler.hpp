// Compiles a kernel at run time with NVRTC.
#pragma once

#include <string>

namespace neurvec::detail {

/// The name of the kernel in what `compile_for_gpu` returns. Its arguments are the system and a Job.
inline constexpr const char* compiled_kernel_name = "neurvec_kernel";

/// Machine code for `source`, which comes from `kernel_source`. `architecture` is 86 for sm_86. It needs no
/// GPU.
std::string compile_for_gpu(const std::string& source, int architecture);

}  // namespace neurvec::detail

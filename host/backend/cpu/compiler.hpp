// Compiles a kernel at run time with the machine's C++ compiler.
#pragma once

#include <string>

namespace neurvec::detail {

/// Returns the address of a CpuEntries::Entry for `source`, which comes from `kernel_source`.
void* compile_for_cpu(const std::string& source);

}  // namespace neurvec::detail

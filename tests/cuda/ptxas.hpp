// Compiles a kernel as the library would, and reads what ptxas says of it.
#pragma once

#include <algorithm>
#include <string>

#include <neurvec/host/backend/cuda/compiler.hpp>
#include <neurvec/host/compile/compile.hpp>
#include <neurvec/host/config/config.hpp>

namespace neurvec::detail {

inline SystemCode code_for(const System& system, const KernelKey& key) {
  return compile(system, Emitter::cpp, facts_of(key.scheme).stiff);
}

/// The largest number that stands in front of `label`, or -1.
inline int reported(const CompiledKernel& kernel, const std::string& label) {
  int largest = -1;
  for (std::size_t end = kernel.log.find(label); end != std::string::npos;
       end = kernel.log.find(label, end + 1))
    largest = std::max(largest, std::stoi(kernel.log.substr(kernel.log.rfind(' ', end - 1))));
  return largest;
}

}  // namespace neurvec::detail

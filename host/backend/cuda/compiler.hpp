// Compiles a kernel at run time with NVRTC.
#pragma once

#include <atomic>
#include <string>
#include <utility>

#include <neurvec/host/backend/gpu_layout.hpp>

namespace neurvec::detail {

struct CompiledKernel {
  /// Machine code, or PTX for a GPU that is newer than NVRTC.
  std::string binary;
  GpuLayout layout = {};
  /// It has the registers and frames.
  std::string log = {};

  /// The largest number that stands in front of `label` in the log, or -1.
  int reported(std::string_view label) const;
};

/// `architecture` is 86 for sm_86. It needs no GPU. It throws RunError soon after `stop` is set. `with_lines`
/// adds each instruction's place in the source, and changes no instruction.
CompiledKernel compile_for_gpu(const SystemCode& code, const KernelKey& key, int architecture,
                               const std::atomic<bool>& stop = {}, bool with_lines = false);
/// The same without its log, through the user's cache.
CompiledKernel cached_for_gpu(const SystemCode& code, const KernelKey& key, int architecture,
                              const std::atomic<bool>& stop);

/// Major and minor.
std::pair<int, int> nvrtc_version();

}  // namespace neurvec::detail

// Where a CUDA kernel that is compiled at run time keeps a trajectory's arrays, and so how it is launched.
#pragma once

#include <array>
#include <string>
#include <vector>

#include <neurvec/host/backend/device.hpp>

namespace neurvec::detail {

struct GpuLayout {
  enum class Home : unsigned char {
    /// Those of a fixed step go on into the thread's frame.
    registers,
    /// The stages in registers, and the rest in shared memory: see kernels/placement.hpp.
    split,
    /// See kernels/cuda/on_chip.cuh.
    shared,
    /// Global memory: see kernels/cuda/workspace.cuh.
    workspace
  };
  static constexpr std::array home_names = {"registers", "split", "shared", "workspace"};

  Home home = Home::registers;
  int block_threads = tuning::block_threads;
  /// About how many of them take trajectories.
  int block_trajectories = tuning::block_threads;
  /// The blocks that must fit on a multiprocessor, which bounds the registers; 0 leaves that to
  /// `least_blocks`.
  int least_blocks = 0;
  Index dynamic_shared_bytes = 0;
  /// For each thread, in the workspace.
  Index words = 0;

  bool operator==(const GpuLayout&) const = default;
  const char* name() const { return home_names[static_cast<int>(home)]; }
};

/// The layouts to try, the fastest first. The first that compiles without spills serves, or else the last.
/// `architecture` is 86 for sm_86. NEURVEC_GPU_LAYOUT may name the home to use wherever it can be.
std::vector<GpuLayout> gpu_layouts(const SystemCode& code, const KernelKey& key, int architecture);

/// The name of the kernel that is compiled. Its arguments are the system, a Job and a Slice.
inline constexpr const char* compiled_kernel_name = "neurvec_kernel";

std::string kernel_source(const SystemCode& code, const KernelKey& key, const GpuLayout& layout);

}  // namespace neurvec::detail

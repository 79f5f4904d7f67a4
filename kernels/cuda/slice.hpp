// The part of an ensemble that one launch of a CUDA kernel takes.
#pragma once

#include <neurvec/kernels/types.hpp>

namespace neurvec::detail {

inline constexpr int warp_threads = 32;

struct Slice {
  Index first = 0;
  Index end = 0;
  /// For kernels/cuda/workspace.cuh: room for `words` numbers for each thread of the grid.
  void* workspace = nullptr;
  Index words = 0;
};

}  // namespace neurvec::detail

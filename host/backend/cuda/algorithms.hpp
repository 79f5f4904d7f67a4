// The GPU's shuffles and reductions. They use Thrust, which is slow to compile, so they have a file of their
// own.
#pragma once

#include <cuda_runtime.h>

#include <neurvec/kernels/matrix.hpp>
#include <neurvec/kernels/moments.hpp>
#include <neurvec/kernels/sampling.hpp>

namespace neurvec::detail {

void shuffle_on_gpu(Index* order, Index count, const RandomKey& key, cudaStream_t stream);

/// A Matrix of floats or of doubles, so that one reduction is compiled for both.
struct EitherMatrix {
  const void* data;
  bool single;
  Index rows;
  Index columns;
  Index stride;
};

/// Writes the moments of each row to `moments`, in device memory. `values` must have a column.
void moments_on_gpu(Moments* moments, const EitherMatrix& values, const Index* left_out, cudaStream_t stream);

}  // namespace neurvec::detail

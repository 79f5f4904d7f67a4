// The moments of a matrix's rows, merged in an order that only its shape decides. Thrust's reduce_by_key
// would merge them in another order each time.
#pragma once

#include <neurvec/host/backend/cuda/map.cuh>
#include <neurvec/kernels/moments.hpp>

namespace neurvec::detail {

/// Of every `stride`th value from `column` on. They are taken from the first, so that a large mean does not
/// swamp a small spread.
template <class Real>
__device__ Moments thread_moments(const Real* row, const Index* left_out, Index column, Index end,
                                  Index stride) {
  Moments own;
  double pivot = 0;
  double sum = 0;
  for (; column < end; column += stride) {
    const auto value = static_cast<double>(row[column]);
    if (!(neurvec::fabs(value) >= 0) || (left_out != nullptr && left_out[column] != 0)) continue;
    if (own.count++ == 0) pivot = own.min = own.max = value;
    sum += value - pivot;
    own.squares += (value - pivot) * (value - pivot);
    own.min = lower_to(own.min, value);
    own.max = raise_to(own.max, value);
  }
  if (own.count == 0) return own;
  own.mean = pivot + sum / own.count;
  own.squares = maximum(own.squares - sum * sum / own.count, 0.0);
  return own;
}

/// Writes `parts` as [row][block of that row]. The block's shared memory holds a Moments for each thread.
template <class Real>
__global__ void moments_kernel(Moments* parts, const Matrix<Real> values, const Index* left_out) {
  auto* const shared = reinterpret_cast<Moments*>(shared_words);
  const Index row = blockIdx.x;
  shared[threadIdx.x] = thread_moments(values[row], left_out, Index{blockIdx.y} * blockDim.x + threadIdx.x,
                                       values.columns, Index{gridDim.y} * blockDim.x);
  for (unsigned half = blockDim.x / 2; half > 0; half /= 2) {
    __syncthreads();
    if (threadIdx.x < half) shared[threadIdx.x] = merge(shared[threadIdx.x], shared[threadIdx.x + half]);
  }
  if (threadIdx.x == 0) parts[row * gridDim.y + blockIdx.y] = shared[0];
}

/// Merges each row of `parts`, in order, into its total.
struct MergeMoments {
  Moments* totals;
  Matrix<Moments> parts;

  NEURVEC_HD Extent extent() const { return {1, parts.rows}; }
  NEURVEC_HD void operator()(Index /*row*/, Index total) const {
    Moments sum;
    for (Index part = 0; part < parts.columns; ++part) sum = merge(sum, parts[total][part]);
    totals[total] = merge(totals[total], sum);
  }
};

/// The blocks for each row: enough to fill a GPU, if a thread then has a few values.
template <class Real>
Index moment_parts(const Matrix<Real>& values) {
  return std::min(blocks_for((values.columns + 7) / 8), (tuning::max_stride_blocks - 1) / values.rows + 1);
}

template <class Real>
cudaError_t moments_on_gpu(Moments* parts, const Matrix<Real>& values, const Index* left_out,
                           cudaStream_t stream) {
  cudaLaunchConfig_t shape =
      launch_shape(values.rows, tuning::block_threads * Index{sizeof(Moments)}, stream);
  shape.gridDim.y = static_cast<unsigned>(moment_parts(values));
  return cudaLaunchKernelEx(&shape, moments_kernel<Real>, parts, values, left_out);
}

}  // namespace neurvec::detail

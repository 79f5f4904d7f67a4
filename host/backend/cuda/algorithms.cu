#include <thrust/execution_policy.h>
#include <thrust/iterator/counting_iterator.h>
#include <thrust/iterator/discard_iterator.h>
#include <thrust/iterator/transform_iterator.h>
#include <thrust/random.h>
#include <thrust/reduce.h>
#include <thrust/shuffle.h>

#include <random>

#include <neurvec/host/backend/cuda/algorithms.hpp>

namespace neurvec::detail {
namespace {

struct RowOf {
  Index columns;
  NEURVEC_HD Index operator()(Index element) const { return element / columns; }
};

struct MomentsOf {
  EitherMatrix values;
  const Index* left_out;

  NEURVEC_HD Moments operator()(Index element) const {
    const Index column = element % values.columns;
    if (left_out != nullptr && left_out[column] != 0) return {};
    const Index at = element / values.columns * values.stride + column;
    const double value = values.single ? static_cast<double>(static_cast<const float*>(values.data)[at])
                                       : static_cast<const double*>(values.data)[at];
    return neurvec::fabs(value) >= 0 ? Moments{1, value, 0, value, value} : Moments{};
  }
};

struct Merge {
  NEURVEC_HD Moments operator()(const Moments& a, const Moments& b) const { return merge(a, b); }
};

}  // namespace

void shuffle_on_gpu(Index* order, Index count, const RandomKey& key, cudaStream_t stream) {
  std::seed_seq mixer{key.seed, key.seed >> 32, static_cast<unsigned long long>(key.stream),
                      static_cast<unsigned long long>(key.index)};
  unsigned seed = 0;
  mixer.generate(&seed, &seed + 1);
  const thrust::counting_iterator<Index> first(0);
  thrust::shuffle_copy(thrust::cuda::par.on(stream), first, first + count, order,
                       thrust::default_random_engine(seed));
}

void moments_on_gpu(Moments* moments, const EitherMatrix& values, const Index* left_out,
                    cudaStream_t stream) {
  const thrust::counting_iterator<Index> elements(0);
  const auto rows = thrust::make_transform_iterator(elements, RowOf{values.columns});
  thrust::reduce_by_key(thrust::cuda::par.on(stream), rows, rows + values.rows * values.columns,
                        thrust::make_transform_iterator(elements, MomentsOf{values, left_out}),
                        thrust::make_discard_iterator(), moments, ::cuda::std::equal_to<Index>(), Merge{});
}

}  // namespace neurvec::detail

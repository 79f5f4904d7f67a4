// No chunk has 2^31 trajectories, and each algorithm would be compiled twice.
#define THRUST_FORCE_32_BIT_OFFSET_TYPE

#include <thrust/binary_search.h>
#include <thrust/copy.h>
#include <thrust/iterator/counting_iterator.h>
#include <thrust/iterator/discard_iterator.h>
#include <thrust/iterator/permutation_iterator.h>
#include <thrust/iterator/transform_iterator.h>
#include <thrust/reduce.h>
#include <thrust/scan.h>
#include <thrust/sequence.h>
#include <thrust/system/cuda/execution_policy.h>
#include <thrust/system_error.h>
#include <thrust/transform_reduce.h>

#include <bit>
#include <cub/block/block_histogram.cuh>
#include <cub/device/device_radix_sort.cuh>

#include <neurvec/host/backend/cuda/algorithms.hpp>
#include <neurvec/kernels/cuda/integrate.cuh>
#include <neurvec/nn/detail/buffer.hpp>

namespace neurvec::detail {
namespace {

using Counter = thrust::counting_iterator<Index>;

/// Thrust's temporary memory comes from the pool, since cudaMalloc would wait for the whole GPU.
struct PoolAllocator {
  using value_type = char;  // NOLINT(readability-identifier-naming): an allocator's own name
  Compute* memory;

  char* allocate(std::ptrdiff_t bytes) const {
    return static_cast<char*>(memory->allocate(std::max<std::size_t>(bytes, 1)));
  }
  void deallocate(char* block, std::size_t /*bytes*/) const { memory->release(block); }
};

struct AddTallyTotals {
  NEURVEC_HD TallyTotals operator()(TallyTotals total, const TallyTotals& other) const {
    total.add(other);
    return total;
  }
};

struct IsMarked {
  NEURVEC_HD bool operator()(Index mark) const { return mark != 0; }
};

struct JoinBins {
  NEURVEC_HD TailBin operator()(const TailBin& one, const TailBin& other) const { return one.with(other); }
};

struct RowOfBin {
  NEURVEC_HD int operator()(const TailBin& bin) const { return bin.row; }
};

struct CountOfBin {
  NEURVEC_HD Index operator()(const TailBin& bin) const { return bin.count; }
};

/// The bins that one block counts in its shared memory.
constexpr int block_bins = 2048;

/// The grid runs over rows, shares of a row, and ranges of bins. Only a block's totals go to global memory.
template <class Real>
__global__ void histogram_kernel(const CountBins<Real> operation) {
  constexpr int items = CountBins<Real>::searches;
  // One more bin takes the values that this block does not count.
  using Histogram =
      cub::BlockHistogram<int, tuning::block_threads, items, block_bins + 1, cub::BLOCK_HISTO_ATOMIC>;
  static __shared__ typename Histogram::TempStorage storage;
  static __shared__ unsigned counts[block_bins + 1];
  Histogram histogram(storage);
  histogram.InitHistogram(counts);
  __syncthreads();
  const int first_bin = static_cast<int>(blockIdx.z) * block_bins;
  const Index end = operation.extent().columns;
  for (Index first = Index{blockIdx.y} * blockDim.x; first < end; first += Index{gridDim.y} * blockDim.x) {
    const Index column = first + threadIdx.x;
    Vec<int, items> bins = operation.find(blockIdx.x, smaller(column, end - 1));
    for (int& bin : bins.values)
      bin = column < end && bin >= first_bin ? smaller(bin - first_bin, int{block_bins}) : block_bins;
    histogram.Composite(bins.values, counts);
  }
  __syncthreads();
  for (unsigned bin = threadIdx.x; bin < block_bins; bin += blockDim.x) {
    if (counts[bin] != 0) atomicAdd(operation.counts[blockIdx.x] + first_bin + bin, 0ULL + counts[bin]);
  }
}

}  // namespace

template <class Call>
auto Algorithms::with_thrust(const Call& call) const {
  try {
    PoolAllocator allocator{&memory_};
    return call(thrust::cuda::par_nosync(allocator).on(stream_));
  } catch (const thrust::system_error& error) {
    check(static_cast<cudaError_t>(error.code().value()), "reduce or select");
    throw;
  }
}

template <class Real>
TallyTotals Algorithms::sum_tallies(const ChunkTallies<Real>& chunk) const {
  return with_thrust([&](const auto& policy) {
    return thrust::transform_reduce(policy, Counter(0), Counter(chunk.count), chunk, TallyTotals{},
                                    AddTallyTotals{});
  });
}

template TallyTotals Algorithms::sum_tallies(const ChunkTallies<float>&) const;
template TallyTotals Algorithms::sum_tallies(const ChunkTallies<double>&) const;

Index Algorithms::select(Matrix<Index> marks, Index* picked) const {
  return with_thrust([&](const auto& policy) {
    return thrust::copy_if(policy, Counter(0), Counter(marks.columns), marks.data, picked, IsMarked{}) -
           picked;
  });
}

void Algorithms::sort(Matrix<Index> keys, Index limit, Index* sorted, Index* order) const {
  const Buffer<Index> columns(memory_, 1, keys.columns);
  with_thrust(
      [&](const auto& policy) { thrust::sequence(policy, columns.data(), columns.data() + keys.columns); });
  // Thrust's sort would pass over all 64 bits.
  const auto bits = static_cast<int>(std::bit_width(static_cast<std::uint64_t>(limit - 1)));
  std::size_t bytes = 0;
  const auto radix_sort = [&](void* scratch) {
    check(cub::DeviceRadixSort::SortPairs(scratch, bytes, keys.data, sorted, columns.data(), order,
                                          static_cast<int>(keys.columns), 0, bits, stream_),
          "sort");
  };
  radix_sort(nullptr);
  radix_sort(Buffer<char>(memory_, 1, static_cast<Index>(bytes)).data());
}

std::vector<Index> Algorithms::group(Matrix<Index> keys, Index groups, Index* order) const {
  const Buffer<Index> sorted(memory_, 1, keys.columns);
  const Buffer<Index> starts(memory_, 1, groups + 1);
  sort(keys, groups, sorted.data(), order);
  with_thrust([&](const auto& policy) {
    thrust::lower_bound(policy, sorted.data(), sorted.data() + keys.columns, Counter(0), Counter(groups + 1),
                        starts.data());
  });
  return download(memory_, starts.view());
}

Index Algorithms::merge_bins(Matrix<Index> sorted, const Index* order, const TailBin* bins,
                             TailBin* merged) const {
  return with_thrust([&](const auto& policy) {
    return thrust::reduce_by_key(policy, sorted.data, sorted.data + sorted.columns,
                                 thrust::make_permutation_iterator(bins, order),
                                 thrust::make_discard_iterator(), merged, ::cuda::std::equal_to<>(),
                                 JoinBins{})
               .second -
           merged;
  });
}

void Algorithms::count_beyond(Matrix<TailBin> bins, Index* beyond) const {
  const auto rows = thrust::make_transform_iterator(bins.data, RowOfBin{});
  with_thrust([&](const auto& policy) {
    thrust::exclusive_scan_by_key(policy, rows, rows + bins.columns,
                                  thrust::make_transform_iterator(bins.data, CountOfBin{}), beyond);
  });
}

template <class Real>
void Algorithms::count_bins(const CountBins<Real>& operation) const {
  const auto [rows, columns] = operation.extent();
  if (rows == 0 || columns == 0) return;
  cudaLaunchConfig_t shape = launch_shape(rows, 0, stream_);
  // Enough blocks to fill a GPU, if each then has several values for each of its bins.
  shape.gridDim.y = static_cast<unsigned>(
      std::min(blocks_for((columns + 15) / 16), (tuning::max_stride_blocks - 1) / rows + 1));
  shape.gridDim.z = static_cast<unsigned>((operation.counts.columns - 1) / block_bins + 1);
  check(cudaLaunchKernelEx(&shape, histogram_kernel<Real>, operation), "launch a kernel");
}

template void Algorithms::count_bins(const CountBins<float>&) const;
template void Algorithms::count_bins(const CountBins<double>&) const;

}  // namespace neurvec::detail

// Stands in for CUB's header. As there, neither call has a barrier.
#pragma once

// NOLINTBEGIN(readability-identifier-naming): CUB's own names
namespace cub {

enum BlockHistogramAlgorithm : unsigned char { BLOCK_HISTO_ATOMIC };

template <class T, int Threads, int Items, int Bins, BlockHistogramAlgorithm>
struct BlockHistogram {
  struct TempStorage {};

  explicit BlockHistogram(TempStorage& /*storage*/) {}

  void InitHistogram(unsigned* counts) {
    for (unsigned bin = threadIdx.x; bin < Bins; bin += Threads) counts[bin] = 0;
  }
  void Composite(T (&items)[Items], unsigned* counts) {
    for (const T item : items) atomicAdd(counts + item, 1U);
  }
};

}  // namespace cub
// NOLINTEND(readability-identifier-naming)

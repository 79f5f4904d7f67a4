// Reductions, selection, sorting and histograms on a GPU, by Thrust and CUB. They are in one source, since
// those take long to compile. Each is exact, and so gives the same in any order.
#pragma once

#include <neurvec/host/backend/cuda/check.hpp>
#include <neurvec/host/backend/device.hpp>

namespace neurvec::detail {

/// The GPU must be current, and `memory` must allocate in the order of `stream`. Failures are thrown.
class Algorithms {
 public:
  Algorithms(Compute& memory, cudaStream_t stream) : memory_(memory), stream_(stream) {}

  /// These three are those of a Device.
  template <class Real>
  TallyTotals sum_tallies(const ChunkTallies<Real>& chunk) const;
  Index select(Matrix<Index> marks, Index* picked) const;
  std::vector<Index> group(Matrix<Index> keys, Index groups, Index* order) const;

  template <class Real>
  void count_bins(const CountBins<Real>& operation) const;

  /// A stable sort of one row of keys from 0 to below `limit`. `order` gets their columns.
  void sort(Matrix<Index> keys, Index limit, Index* sorted, Index* order) const;
  /// Merges the `bins` that are of one key in `sorted`, where `order` places them. Returns how many are left.
  Index merge_bins(Matrix<Index> sorted, const Index* order, const TailBin* bins, TailBin* merged) const;
  /// For each bin, the values in those before it in its row.
  void count_beyond(Matrix<TailBin> bins, Index* beyond) const;

 private:
  template <class Call>
  auto with_thrust(const Call& call) const;

  Compute& memory_;
  cudaStream_t stream_;
};

}  // namespace neurvec::detail

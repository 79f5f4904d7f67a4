// The trajectories that one rank takes.
#pragma once

#include <vector>

#include <neurvec/kernels/types.hpp>

namespace neurvec::detail {

/// Neighbouring trajectories, which are the columns of a chunk from `column` on.
struct TrajectoryRange {
  Index first;
  Index count;
  Index column;
};

/// Its trajectories are numbered from 0 in rising order, and that is what chunks are cut from.
class Partition {
 public:
  /// `begin` must be a multiple of tuning::trajectory_alignment.
  Partition(Index begin, Index end);

  /// For trajectories of equal cost: one range of whole tiles.
  static Partition contiguous(Index total, int rank, int ranks);
  /// For those of unequal cost, which neighbours tend to share. Each round deals every rank a short range,
  /// starting with another rank each time, so that no grid's period can favour one. A range has `wanted`
  /// trajectories or more, if that leaves enough rounds; and `in_tiles`, it starts at one of those.
  static Partition dealt(Index total, int rank, int ranks, Index wanted, bool in_tiles = false);

  Index size() const { return size_; }
  /// Those of its own numbers from `first` on, in order.
  std::vector<TrajectoryRange> ranges(Index first, Index count) const;

 private:
  Partition() = default;
  void add(Index first, Index count);

  /// Their `column` is their place in the whole partition.
  std::vector<TrajectoryRange> ranges_;
  Index size_ = 0;
};

}  // namespace neurvec::detail

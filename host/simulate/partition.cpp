#include <algorithm>

#include <neurvec/host/backend/device.hpp>
#include <neurvec/host/simulate/partition.hpp>
#include <neurvec/kernels/cpu/philox.hpp>

namespace neurvec::detail {
namespace {

/// With this many, costs that vary as much as they average leave the ranks within a few percent.
constexpr Index usual_rounds = 1024;
constexpr Index least_rounds = 64;

}  // namespace

Partition::Partition(Index begin, Index end) {
  add(begin, end - begin);
}

void Partition::add(Index first, Index count) {
  if (count <= 0) return;
  if (!ranges_.empty() && ranges_.back().first + ranges_.back().count == first) {
    ranges_.back().count += count;
  } else {
    ranges_.push_back({.first = first, .count = count, .column = size_});
  }
  size_ += count;
}

Partition Partition::contiguous(Index total, int rank, int ranks) {
  const auto boundary = [&](int number) { return std::min(total, whole_tiles(total * number / ranks)); };
  return {boundary(rank), boundary(rank + 1)};
}

Partition Partition::dealt(Index total, int rank, int ranks, Index wanted, bool in_tiles) {
  const Index each = total / ranks;
  const Index usual = std::max<Index>({1, each / usual_rounds, std::min(wanted, each / least_rounds)});
  const Index length = in_tiles ? whole_tiles(usual) : usual;
  // The deal does not follow the run's seed: it changes no result.
  CpuPhilox generator({.seed = 0, .stream = Stream::shuffle, .index = ranks});
  Partition partition;
  for (Index round = 0; round < total; round += length * ranks) {
    const Index first = round + (rank + next_below(generator, ranks)) % ranks * length;
    partition.add(first, std::min(length, total - first));
  }
  return partition;
}

std::vector<TrajectoryRange> Partition::ranges(Index first, Index count) const {
  std::vector<TrajectoryRange> found;
  auto next = std::partition_point(ranges_.begin(), ranges_.end(), [&](const TrajectoryRange& range) {
    return range.column + range.count <= first;
  });
  for (Index done = 0; done < count; done += found.back().count, ++next) {
    const Index skipped = first + done - next->column;
    found.push_back({.first = next->first + skipped,
                     .count = std::min(next->count - skipped, count - done),
                     .column = done});
  }
  return found;
}

}  // namespace neurvec::detail

#include <algorithm>
#include <array>
#include <cmath>

#include <neurvec/host/simulate/extremes.hpp>
#include <neurvec/host/support/bytes.hpp>

namespace neurvec::detail {
namespace {

struct StoredRange {
  Extremes::Quantity quantity;
  ValueRange range;
};

}  // namespace

bool Extremes::looks_at(Index frame, Index frames) {
  return frame == frames - 1 || (frame > 0 && frame == frames / 2);
}

void Extremes::add(const Quantity& quantity, const ValueRange& range) {
  ranges_[quantity].merge(range);
}

void Extremes::merge(const Extremes& other) {
  for (const auto& [quantity, range] : other.ranges_) add(quantity, range);
}

std::string Extremes::bytes() const {
  std::vector<StoredRange> stored;
  stored.reserve(ranges_.size());
  for (const auto& [quantity, range] : ranges_) stored.push_back({quantity, range});
  std::string bytes;
  append_bytes(bytes, std::vector{std::ssize(stored)});
  append_bytes(bytes, stored);
  return bytes;
}

Extremes Extremes::take(std::string_view& bytes) {
  Extremes extremes;
  for (auto left = take_bytes<std::ptrdiff_t>(bytes); left > 0; --left) {
    const auto [quantity, range] = take_bytes<StoredRange>(bytes);
    extremes.add(quantity, range);
  }
  return extremes;
}

std::vector<Index> Extremes::suspects(const std::vector<double>& sizes, Index most) const {
  // By kind, each with how far out it lies, negated. The kinds then take turns.
  std::array<std::vector<std::pair<double, Index>>, 4> ranked;
  for (const auto& [quantity, range] : ranges_) {
    if (!(range.lowest.value < range.highest.value)) continue;
    const double spread = range.highest.value - range.lowest.value;
    const double unit = quantity.kind == Kind::output ? std::max(sizes[quantity.index], least_size) : spread;
    for (const auto& [value, trajectory] : {range.lowest, range.highest})
      ranked[static_cast<int>(quantity.kind)].emplace_back(-std::min(std::abs(value), spread) / unit,
                                                           trajectory);
  }
  std::size_t longest = 0;
  for (auto& list : ranked) {
    std::ranges::sort(list);
    longest = std::max(longest, list.size());
  }
  std::vector<Index> chosen;
  for (std::size_t place = 0; place < longest; ++place) {
    for (const auto& list : ranked) {
      if (place < list.size() && std::ssize(chosen) < most &&
          std::ranges::count(chosen, list[place].second) == 0)
        chosen.push_back(list[place].second);
    }
  }
  return chosen;
}

template <class Real>
std::vector<ValueRange> ExtremeSearch<Real>::run(Matrix<Real> values, Index interleaved) {
  // A CPU's registers, or enough threads for a GPU, each of which then has a few hundred values.
  const Index trajectories = values.columns / interleaved;
  const Index wanted = device_.facts().gpu ? std::clamp<Index>(trajectories / 256, 1, 4096) : 16;
  const Index slots = std::min(wanted, trajectories) * interleaved;
  const Index words = FindExtremes<Real>::results * values.rows * slots;
  if (found_.view().columns < words) found_ = Buffer<Real>(device_, 1, words);
  const FindExtremes<Real> search{.found = dense(found_.data(), words / slots, slots), .values = values};
  device_.process(search);
  const Buffer<ValueRange> ranges(device_, values.rows, interleaved);
  device_.process(MergeExtremes<Real>{.ranges = ranges.view(), .search = search});
  return download(device_, ranges.view());
}

template class ExtremeSearch<float>;
template class ExtremeSearch<double>;

}  // namespace neurvec::detail

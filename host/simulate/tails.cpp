#include <algorithm>
#include <bit>
#include <cmath>

#include <neurvec/host/simulate/tails.hpp>
#include <neurvec/host/support/bytes.hpp>

namespace neurvec::detail {
namespace {

/// Rises with the value, by 64 for each doubling of its size.
Index coarse_order(double value) {
  const auto size = static_cast<Index>(std::bit_cast<unsigned long long>(std::abs(value)) >> 46);
  return value < 0 ? -size : size;
}

double between(double first, double second, double share) {
  return first == second || share == 0 ? first : std::lerp(first, second, share);
}

}  // namespace

Tail::Tail(double side, Index depth, const std::vector<double>& centres) : side_(side), depth_(depth) {
  rows_.reserve(centres.size());
  for (const double centre : centres)
    rows_.push_back({.centre = std::isfinite(centre) ? side * centre : 0, .floor = std::nan("")});
}

void Tail::insert(Row& row, const Bin& bin) const {
  const auto place = std::partition_point(row.bins.begin(), row.bins.end(),
                                          [&](const Bin& other) { return other.key > bin.key; });
  if (place != row.bins.end() && place->key == bin.key) {
    *place = {.key = bin.key,
              .count = place->count + bin.count,
              .least = std::min(place->least, bin.least),
              .most = std::max(place->most, bin.most)};
  } else {
    row.bins.insert(place, bin);
  }
  for (row.count += bin.count; row.count - row.bins.back().count >= depth_; row.bins.pop_back()) {
    row.count -= row.bins.back().count;
    row.floor = std::fmax(row.floor, row.bins.back().most);
  }
}

template <class Real>
void Tail::add(Index first_row, Matrix<const Real> values, const std::vector<Index>& left_out) {
  for (Index index = first_row; index < first_row + values.rows; ++index) {
    const std::scoped_lock lock(locks_[index % locks_.size()]);
    Row& row = rows_[index];
    for (Index column = 0; column < values.columns; ++column) {
      const double value = side_ * values[index - first_row][column] + 0.0;  // no -0
      if (value <= row.floor || std::isnan(value) || (!left_out.empty() && left_out[column] != 0)) continue;
      insert(row, {.key = coarse_order(value) + coarse_order(value - row.centre),
                   .count = 1,
                   .least = value,
                   .most = value});
    }
  }
}

template void Tail::add(Index, Matrix<const float>, const std::vector<Index>&);
template void Tail::add(Index, Matrix<const double>, const std::vector<Index>&);

double Tail::value_at(const Row& row, Index rank) {
  for (const Bin& bin : row.bins) {
    if (rank < bin.count)
      return between(bin.most, bin.least,
                     static_cast<double>(rank) / static_cast<double>(std::max<Index>(1, bin.count - 1)));
    rank -= bin.count;
  }
  return std::nan("");
}

double Tail::at(Index row, double rank) const {
  const auto whole = static_cast<Index>(rank);
  return side_ *
             between(value_at(rows_[row], whole), value_at(rows_[row], whole + 1), rank - std::floor(rank)) +
         0.0;
}

void Tail::append_bytes(std::string& bytes) const {
  for (const Row& row : rows_) {
    detail::append_bytes(bytes, std::vector{row.bins.size()});
    detail::append_bytes(bytes, row.bins);
  }
}

void Tail::merge(std::string_view& bytes) {
  for (Row& row : rows_) {
    for (auto count = take_bytes<std::size_t>(bytes); count > 0; --count) insert(row, take_bytes<Bin>(bytes));
  }
}

}  // namespace neurvec::detail

#include <algorithm>
#include <cmath>

#include <neurvec/host/simulate/tails.hpp>
#include <neurvec/host/support/bytes.hpp>

namespace neurvec::detail {
namespace {

double between(double first, double second, double share) {
  return first == second || share == 0 ? first : std::lerp(first, second, share);
}

}  // namespace

Tail::Tail(double side, Index depth, const std::vector<double>& centres)
    : shape_{.side = side, .depth = depth, .centres = centres}, rows_(centres.size()) {
  for (double& centre : shape_.centres) centre = std::isfinite(centre) ? side * centre : 0;
}

void Tail::insert(const TailBin& bin) {
  Row& row = rows_[bin.row];
  const auto place = std::partition_point(row.bins.begin(), row.bins.end(),
                                          [&](const TailBin& other) { return other.key > bin.key; });
  if (place != row.bins.end() && place->key == bin.key) {
    *place = place->with(bin);
  } else {
    row.bins.insert(place, bin);
  }
  for (row.count += bin.count; row.count - row.bins.back().count >= shape_.depth; row.bins.pop_back()) {
    row.count -= row.bins.back().count;
    row.floor = std::fmax(row.floor, row.bins.back().most);
  }
}

template <class Real>
void Tail::add(Index first_row, Matrix<Real> values, const Index* left_out) {
  const TailValues<Real> seen{.values = values, .left_out = left_out, .side = shape_.side};
  for (Index own = 0, row = first_row; own < values.rows; ++own, ++row) {
    const std::scoped_lock lock(locks_[row % locks_.size()]);
    const double& floor = rows_[row].floor;
    for (Index column = 0; column < values.columns; ++column) {
      if (seen.is_beyond(floor, own, column))
        insert(TailBin::of(row, seen.at(own, column), shape_.centres[row]));
    }
  }
}

template void Tail::add(Index, Matrix<float>, const Index*);
template void Tail::add(Index, Matrix<double>, const Index*);

void Tail::add(const std::vector<TailBin>& bins) {
  for (const TailBin& bin : bins) insert(bin);
}

double Tail::value_at(const Row& row, Index rank) {
  for (const TailBin& bin : row.bins) {
    if (rank < bin.count)
      return between(bin.most, bin.least,
                     static_cast<double>(rank) / static_cast<double>(std::max<Index>(1, bin.count - 1)));
    rank -= bin.count;
  }
  return std::nan("");
}

double Tail::at(Index row, double rank) const {
  const auto whole = static_cast<Index>(rank);
  return shape_.side *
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
  for (std::size_t row = 0; row < rows_.size(); ++row) {
    for (auto count = take_bytes<std::size_t>(bytes); count > 0; --count) insert(take_bytes<TailBin>(bytes));
  }
}

}  // namespace neurvec::detail

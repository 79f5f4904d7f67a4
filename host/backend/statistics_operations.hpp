// The operations that find an ensemble's extremes and histograms, written once for both back ends.
#pragma once

#include <neurvec/host/backend/outcome.hpp>
#include <neurvec/kernels/matrix.hpp>

namespace neurvec::detail {

/// The least and the greatest finite value of each row, by slots: a slot takes one column in each round.
template <class Real>
struct FindExtremes {
  using LaneType = Real;
  static constexpr Index results = 4;
  /// [row][result][slot]: the least and its round, and the greatest and its round.
  Matrix<Real> found;
  Matrix<Real> values;

  /// The last round may overlap the one before.
  NEURVEC_HD Index first_column(Index round) const {
    return smaller(round * found.columns, values.columns - found.columns);
  }

  NEURVEC_HD Extent extent() const { return {values.rows, found.columns}; }
  template <class Lanes>
  NEURVEC_HD void operator()(Index row, const Lanes& lanes) const {
    using V = typename Lanes::Value;
    V highest = V(-Limits<Real>::largest) * V(2);
    V lowest = -highest;
    V highest_round(0);
    V lowest_round(0);
    V now(0);
    for (Index round = 0; round * found.columns < values.columns; ++round, now += V(1)) {
      const V read = lanes.load(values[row] + first_column(round));
      const V value = mul_add(read, V(0), read);
      lowest_round = Math<V>::choose_if_less(value, lowest, now, lowest_round);
      highest_round = Math<V>::choose_if_less(highest, value, now, highest_round);
      lowest = lower_to(lowest, value);
      highest = raise_to(highest, value);
    }
    lanes.store(found[results * row], lowest);
    lanes.store(found[results * row + 1], lowest_round);
    lanes.store(found[results * row + 2], highest);
    lanes.store(found[results * row + 3], highest_round);
  }
};

/// Merges the slots of a search in whose rows `ranges.columns` quantities alternate.
template <class Real>
struct MergeExtremes {
  Matrix<ValueRange> ranges;
  FindExtremes<Real> search;

  NEURVEC_HD Extent extent() const { return extent_of(ranges); }
  NEURVEC_HD void operator()(Index row, Index quantity) const {
    ValueRange range;
    for (Index slot = quantity; slot < search.found.columns; slot += ranges.columns)
      range.merge(
          {.lowest = end(search.results * row, slot), .highest = end(search.results * row + 2, slot)});
    ranges[row][quantity] = range;
  }

 private:
  NEURVEC_HD Extreme end(Index row, Index slot) const {
    const Index column = search.first_column(static_cast<Index>(search.found[row + 1][slot])) + slot;
    return {.value = search.found[row][slot], .trajectory = column / ranges.columns};
  }
};

/// Counts each value in bin b of its row, where b is the number of that row's ascending `edges` at or below
/// it.
template <class Real>
struct CountBins {
  Matrix<unsigned long long> counts;
  Matrix<double> edges;
  Matrix<Real> values;
  /// Columns where this is not 0 are not counted, and nor is a NaN.
  const Index* left_out;

  /// A search waits on each of its loads, so a call makes several side by side.
  static constexpr int searches = 8;

  NEURVEC_HD Extent extent() const { return {values.rows, (values.columns + searches - 1) / searches}; }
  /// A CPU runs it on one thread. A GPU has a kernel of its own around `find`.
  void operator()(Index row, Index first) const {
    const Vec<int, searches> bins = find(row, first);
    for (const int bin : bins.values) {
      if (bin >= 0) ++counts[row][bin];
    }
  }

  /// The bins of the values that one call takes, or -1 for those that are not counted.
  NEURVEC_HD Vec<int, searches> find(Index row, Index first) const {
    const Index gap = extent().columns;
    Vec<double, searches> value;
    Vec<int, searches> bin{};
    for (int i = 0; i < searches; ++i) value[i] = values[row][smaller(first + i * gap, values.columns - 1)];
    for (auto left = static_cast<int>(edges.columns); left > 1; left -= left / 2) {
      NEURVEC_UNROLL(searches)
      for (int i = 0; i < searches; ++i)
        bin[i] += edges[row][bin[i] + left / 2 - 1] <= value[i] ? left / 2 : 0;
    }
    for (int i = 0; i < searches; ++i) {
      const Index column = first + i * gap;
      const bool counted = column < values.columns && neurvec::fabs(value[i]) >= 0 &&
                           (left_out == nullptr || left_out[column] == 0);
      bin[i] = counted ? bin[i] + (edges[row][bin[i]] <= value[i] ? 1 : 0) : -1;
    }
    return bin;
  }
};

}  // namespace neurvec::detail

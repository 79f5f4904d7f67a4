// Reductions, selection and sorting, on the calling thread.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <vector>

#include <neurvec/host/backend/tally_operations.hpp>
#include <neurvec/kernels/cpu/pack.hpp>
#include <neurvec/kernels/moments.hpp>

namespace neurvec::detail {

template <class Real>
TallyTotals sum_tallies_on_cpu(const ChunkTallies<Real> chunk) {
  TallyTotals total;
  for (Index trajectory = 0; trajectory < chunk.count; ++trajectory) total.add(chunk(trajectory));
  return total;
}

inline Index select_on_cpu(Matrix<Index> marks, Index* picked) {
  Index count = 0;
  for (Index column = 0; column < marks.columns; ++column) {
    if (marks[0][column] != 0) picked[count++] = column;
  }
  return count;
}

/// A counting sort.
inline std::vector<Index> group_on_cpu(Matrix<Index> keys, Index groups, Index* order) {
  std::vector<Index> starts(groups + 1);
  for (Index column = 0; column < keys.columns; ++column) ++starts[keys[0][column] + 1];
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  std::vector<Index> next = starts;
  for (Index column = 0; column < keys.columns; ++column) order[next[keys[0][column]]++] = column;
  return starts;
}

/// In two passes, so that a large mean does not swamp a small spread.
[[gnu::flatten]] inline Moments moments_of_block(const double* values, Index count) {
  if (count == 0) return {};
  using V = Pack<double, 4>;
  const auto for_each_pack = [&](double padding, const auto& visit) {
    Index i = 0;
    for (; i + V::width <= count; i += V::width) visit(V::load(values + i));
    std::array<double, V::width> rest;
    rest.fill(padding);
    std::copy(values + i, values + count, rest.begin());
    visit(V::load(rest.data()));
  };
  const auto folded = [](const V& pack, const auto& join) {
    double result = Math<V>::lane(pack, 0);
    for (int lane = 1; lane < V::width; ++lane) result = join(result, Math<V>::lane(pack, lane));
    return result;
  };
  const double pivot = values[0];
  V sums(0);
  V lows(pivot);
  V highs(pivot);
  for_each_pack(pivot, [&](const V& pack) {
    sums += pack - V(pivot);
    lows = lower_to(lows, pack);
    highs = raise_to(highs, pack);
  });
  const double mean = pivot + folded(sums, std::plus<>()) / static_cast<double>(count);
  V spread(0);
  for_each_pack(mean, [&](const V& pack) { spread = mul_add(pack - V(mean), pack - V(mean), spread); });
  const double squares = folded(spread, std::plus<>());
  const double lowest = folded(lows, lower_to<double>);
  const double highest = folded(highs, raise_to<double>);
  return {
      .count = static_cast<double>(count), .mean = mean, .squares = squares, .min = lowest, .max = highest};
}

template <class Real>
void add_moments_on_cpu(Moments* totals, Matrix<Real> values, const Index* left_out) {
  constexpr Index block = 1024;
  std::array<double, block> kept;
  for (Index row = 0; row < values.rows; ++row) {
    Moments moments;
    for (Index first = 0; first < values.columns; first += block) {
      const Real* const from = values[row] + first;
      const Index size = std::min(block, values.columns - first);
      Moments part;
      if constexpr (std::is_same_v<Real, double>) {
        if (left_out == nullptr) part = moments_of_block(from, size);
      } else if (left_out == nullptr) {
        part = moments_of_block(kept.data(), std::copy_n(from, size, kept.data()) - kept.data());
      }
      if (left_out != nullptr || std::isnan(part.mean)) {
        Index count = 0;
        for (Index i = 0; i < size; ++i) {
          if ((left_out == nullptr || left_out[first + i] == 0) && !std::isnan(from[i]))
            kept[count++] = from[i];
        }
        part = moments_of_block(kept.data(), count);
      }
      moments = merge(moments, part);
    }
    totals[row] = merge(totals[row], moments);
  }
}

}  // namespace neurvec::detail

// Runs an operation of kernels/matrix.hpp, or takes moments, on the calling thread.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <vector>

#include <neurvec/kernels/cpu/pack.hpp>
#include <neurvec/kernels/cpu/philox.hpp>
#include <neurvec/kernels/matrix.hpp>
#include <neurvec/kernels/moments.hpp>

namespace neurvec::detail {

template <class Operation>
[[gnu::flatten]] void map_summing(const Operation operation) {
  using Real = typename Operation::LaneType;
  using Lanes = PackLanes<Real, 1>;
  const auto [rows, columns] = operation.extent();
  Vec<Pack<Real>, Operation::sum_count> packed;
  Vec<Real, Operation::sum_count> single{};
  for (Pack<Real>& sum : packed.values) sum = 0;
  for (Index row = 0; row < rows; ++row) {
    Index column = 0;
    for (; column + Lanes::width <= columns; column += Lanes::width) operation(row, Lanes{column}, packed);
    for (; column < columns; ++column) operation(row, SingleLane<Real>{column}, single);
  }
  for (int i = 0; i < Operation::sum_count; ++i) {
    std::array<Real, Lanes::width> lanes;
    packed[i].store(lanes.data());
    operation.totals[i] += std::accumulate(lanes.begin(), lanes.end(), single[i]);
  }
}

/// The operation is a copy, so that no store can alias its fields.
template <class Operation>
[[gnu::flatten]] void map_on_cpu(const Operation operation) {
  const auto [rows, columns] = operation.extent();
  for (Index row = 0; row < rows; ++row) {
    Index column = 0;
    if constexpr (OverPacks<Operation>) {
      using Lanes = PackLanes<typename Operation::LaneType, Operation::registers>;
      for (; column + Lanes::width <= columns; column += Lanes::width) operation(row, Lanes{column});
      if (column < columns) operation(row, Lanes{column, static_cast<int>(columns - column)});
    } else if constexpr (OverLanes<Operation>) {
      using Lanes = PackLanes<typename Operation::LaneType, 1>;
      for (; column + Lanes::width <= columns; column += Lanes::width) operation(row, Lanes{column});
      for (; column < columns; ++column) operation(row, SingleLane<typename Operation::LaneType>{column});
    } else if constexpr (Drawing<Operation>) {
      for (; column < columns; ++column) operation.template draw<CpuPhilox>(row, column);
    } else {
      for (; column < columns; ++column) operation(row, column);
    }
  }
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
std::vector<Moments> moments_on_cpu(Matrix<Real> values, const Index* left_out) {
  constexpr Index block = 1024;
  std::array<double, block> kept;
  std::vector<Moments> moments(values.rows);
  for (Index row = 0; row < values.rows; ++row) {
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
      moments[row] = merge(moments[row], part);
    }
  }
  return moments;
}

}  // namespace neurvec::detail

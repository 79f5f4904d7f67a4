// Runs an operation of kernels/matrix.hpp on the calling thread.
#pragma once

#include <array>
#include <numeric>

#include <neurvec/kernels/cpu/pack.hpp>
#include <neurvec/kernels/cpu/philox.hpp>
#include <neurvec/kernels/matrix.hpp>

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

}  // namespace neurvec::detail

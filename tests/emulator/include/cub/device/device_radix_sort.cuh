// Stands in for CUB's header.
#pragma once

#include <algorithm>
#include <numeric>

#include <neurvec/tests/emulator/prelude.hpp>

namespace cub {

struct DeviceRadixSort {
  /// Like CUB's, it is stable, and sees only the bits that it is told of.
  template <class Key, class Value>
  // NOLINTNEXTLINE(readability-identifier-naming): CUB's own name
  static cudaError_t SortPairs(void* scratch, std::size_t& bytes, const Key* keys, Key* sorted_keys,
                               const Value* values, Value* sorted_values, int count, int first_bit,
                               int end_bit, cudaStream_t stream) {
    const std::size_t needed = (count + 1) * sizeof(int);
    if (scratch == nullptr) {
      bytes = needed;
      return cudaSuccess;
    }
    if (bytes < needed || keys == sorted_keys || values == sorted_values) return cudaErrorInvalidValue;
    return emulator::queue_on_memory(stream, {scratch, keys, sorted_keys, values, sorted_values}, [=] {
      int* const order = static_cast<int*>(scratch);
      const auto digits = [&](int i) { return (keys[i] & ((Key{1} << end_bit) - 1)) >> first_bit; };
      std::iota(order, order + count, 0);
      std::stable_sort(order, order + count, [&](int a, int b) { return digits(a) < digits(b); });
      for (int i = 0; i < count; ++i) {
        sorted_keys[i] = keys[order[i]];
        sorted_values[i] = values[order[i]];
      }
    });
  }
};

}  // namespace cub

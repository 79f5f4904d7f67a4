// Finds a vector's items by their contents, for sharing common subexpressions.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <utility>
#include <vector>

namespace neurvec::detail {

inline std::size_t hash_of(std::uint64_t seed, std::initializer_list<int> parts) {
  std::uint64_t hash = seed + (seed >> 32U);
  for (const int part : parts) hash = (hash ^ static_cast<unsigned>(part)) * 0x9e3779b97f4a7c15;
  return hash >> 32U;
}

/// A hash table of positions, with open addressing. An item has `hash()` and `==`.
class HashIndex {
 public:
  static constexpr int absent = -1;

  /// The position in `items` that is noted for one equal to `item`, or `absent`. Assign to it to note one.
  template <class Item>
  int& position_of(const Item& item, const std::vector<Item>& items) {
    if (2 * items.size() > buckets_.size()) {
      for (const int known : std::exchange(buckets_, std::vector<int>(4 * buckets_.size(), absent))) {
        if (known != absent) bucket_of(items[known], items) = known;
      }
    }
    return bucket_of(item, items);
  }

 private:
  template <class Item>
  int& bucket_of(const Item& item, const std::vector<Item>& items) {
    for (std::size_t probe = item.hash();; ++probe) {
      int& bucket = buckets_[probe & (buckets_.size() - 1)];
      if (bucket == absent || items[bucket] == item) return bucket;
    }
  }

  std::vector<int> buckets_ = std::vector<int>(256, absent);
};

}  // namespace neurvec::detail

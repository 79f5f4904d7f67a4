// The drivers of kernels/ serve every system here, so their arrays get their lengths at run time. A pack's
// driver and all its arrays lie in one block of memory, its frame. An emitted routine then reaches any of
// them at a fixed offset.
#pragma once

#include <array>
#include <cstddef>
#include <utility>

#include <neurvec/host/compile/program.hpp>
#include <neurvec/kernels/types.hpp>

namespace neurvec::detail {

/// As a Vec's length, it stands for the size of this store in the program that is run.
constexpr int size_of(Store store) {
  return (1 << 24) + static_cast<int>(store);
}

struct Environment;

/// What the constructors of a frame's contents draw on, while it lives.
class FrameBuilder {
 public:
  /// The arrays go from `arrays` on, one after another.
  FrameBuilder(const Environment& environment, const std::array<int, store_count>& sizes, std::byte* arrays)
      : environment_(environment), sizes_(sizes), arrays_(arrays) {
    current = this;
  }
  FrameBuilder(const FrameBuilder&) = delete;
  FrameBuilder& operator=(const FrameBuilder&) = delete;
  ~FrameBuilder() { current = nullptr; }

  static const Environment& environment() { return current->environment_; }

  /// Room for an array, and its length. It is null while a frame is only measured.
  static std::pair<void*, int> take(int size, std::size_t element_bytes) {
    FrameBuilder& builder = *current;
    const int length = builder.sizes_[size - size_of(Store::none)];
    const std::size_t offset = std::exchange(builder.bytes_, builder.bytes_ + length * element_bytes);
    return {builder.arrays_ != nullptr ? builder.arrays_ + offset : nullptr, length};
  }

  std::size_t array_bytes() const { return bytes_; }

 private:
  static inline thread_local FrameBuilder* current = nullptr;

  const Environment& environment_;
  const std::array<int, store_count>& sizes_;
  std::byte* arrays_;
  std::size_t bytes_ = 0;
};

}  // namespace neurvec::detail

namespace neurvec {

/// It can only be a member of what a FrameBuilder builds.
template <class V, int N>
  requires(N > detail::size_of(detail::Store::none))
struct Vec<V, N> {
  Vec() : Vec(detail::FrameBuilder::take(N, sizeof(V))) {}
  Vec(const Vec&) = delete;
  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): copying an element onto itself is harmless
  Vec& operator=(const Vec& other) {
    for (int i = 0; i < size_; ++i) first_[i] = other[i];
    return *this;
  }

  NEURVEC_HD int size() const { return size_; }
  NEURVEC_HD V* data() const { return first_; }
  NEURVEC_HD V& operator[](int i) { return first_[i]; }
  NEURVEC_HD const V& operator[](int i) const { return first_[i]; }

 private:
  explicit Vec(std::pair<void*, int> room) : first_(static_cast<V*>(room.first)), size_(room.second) {}

  V* first_;
  int size_;
};

}  // namespace neurvec

// Frees the front of a large buffer that is read once, so that what is made from it can take its place.
#pragma once

#include <sys/mman.h>

#include <cstddef>
#include <cstdint>

namespace neurvec::detail {

class SpentPages {
 public:
  SpentPages() = default;
  explicit SpentPages(void* buffer)
      : first_(static_cast<char*>(buffer) + -reinterpret_cast<std::uintptr_t>(buffer) % piece) {}

  /// What lies before `end` may then read as zeros. The buffer's owner still frees it as a whole.
  void release_before(const void* end) {
    if (first_ == nullptr || static_cast<const char*>(end) - first_ < piece) return;
    const std::ptrdiff_t size = (static_cast<const char*>(end) - first_) / piece * piece;
    madvise(first_, static_cast<std::size_t>(size), MADV_DONTNEED);
    first_ += size;
  }

 private:
  /// A whole number of pages.
  static constexpr std::ptrdiff_t piece = 1 << 16;

  char* first_ = nullptr;
};

}  // namespace neurvec::detail

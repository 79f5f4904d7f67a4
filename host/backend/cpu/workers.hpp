// Runs work on several host threads at once.
#pragma once

#include <exception>
#include <functional>
#include <vector>

namespace neurvec::detail {

/// Calls `work(0)` to `work(count - 1)` on `threads` OpenMP threads, and rethrows the lowest one's exception.
inline void run_on_threads(int count, int threads, const std::function<void(int)>& work) {
  std::vector<std::exception_ptr> failures(count);
#pragma omp parallel for schedule(static, 1) num_threads(threads)
  for (int index = 0; index < count; ++index) {
    try {
      work(index);
    } catch (...) {
      failures[index] = std::current_exception();
    }
  }
  for (const std::exception_ptr& failure : failures) {
    if (failure) std::rethrow_exception(failure);
  }
}

}  // namespace neurvec::detail

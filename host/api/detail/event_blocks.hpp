// Gathers in memory the events that a Sink is given.
#pragma once

#include <map>
#include <mutex>
#include <span>
#include <vector>

#include <neurvec/host/api/sinks.hpp>

namespace neurvec::detail {

class EventBlocks {
 public:
  /// Any thread may call it. Throws TooLarge if they outgrow the memory.
  void add(std::span<const double> rows) {
    const std::scoped_lock lock(mutex_);
    size_ += rows.size();
    // Joining them takes as much again.
    if (size_ > checked_) {
      checked_ = size_ + size_ / 4;
      require_memory(static_cast<double>(checked_ * sizeof(double)));
    }
    blocks_[rows[0]].assign(rows.begin(), rows.end());
  }

  /// All the rows, in the order of their trajectories.
  std::vector<double> take() {
    std::vector<double> rows;
    rows.reserve(size_);
    for (; !blocks_.empty(); blocks_.erase(blocks_.begin()))
      rows.insert(rows.end(), blocks_.begin()->second.begin(), blocks_.begin()->second.end());
    return rows;
  }

 private:
  std::mutex mutex_;
  /// By their first trajectory.
  std::map<double, std::vector<double>> blocks_;
  std::size_t size_ = 0;
  std::size_t checked_ = std::size_t{1} << 22U;
};

}  // namespace neurvec::detail

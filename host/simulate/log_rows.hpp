// Sorts what trajectories have logged into events and observations, and hands those to their sinks in blocks.
#pragma once

#include <span>
#include <vector>

#include <neurvec/host/simulate/stream.hpp>

namespace neurvec::detail {

class LogRows {
 public:
  LogRows(const System& system, const Sinks& sinks) : system_(system), sinks_(sinks) {}

  /// `rows` are as an EventLog has them. An observation that a failed trajectory never reached is NaN.
  void add(Index trajectory, std::span<const double> rows);
  void flush();

 private:
  void add_observation(Index trajectory, Index number, const double* outputs);
  void flush_events();
  void flush_observations();

  const System& system_;
  const Sinks& sinks_;
  Index last_trajectory_ = -1;
  std::vector<double> events_;
  std::vector<double> observations_;
  /// The place in their table of the first of those, and of the one after them.
  Index first_place_ = 0;
  Index end_place_ = 0;
};

}  // namespace neurvec::detail

// A run's times as the adaptive kernels are given them.
#pragma once

#include <cmath>
#include <vector>

#include <neurvec/host/problem/system.hpp>
#include <neurvec/host/schemes/scheme.hpp>

namespace neurvec::detail {

/// Trajectories that have their own ends, at a steady state or with their records, run within a longer span.
struct Horizon {
  /// The time at which the elapsed time is 0: the run's start, or any earlier row of the records.
  double origin;
  /// Of each frame. The last is the span.
  std::vector<double> elapsed;
  /// Whether that one has been added, and is no frame of the caller's.
  bool has_extra_frame = false;
  /// As in LaunchWindow and OpenEnd. The first is 0 if the span serves.
  double time_scale = 0;
  double earliest_end = 0;
  bool steady = false;

  /// The elapsed time over which anything is known to happen.
  double length() const {
    return time_scale > 0 ? std::copysign(time_scale, elapsed.back()) : elapsed.back();
  }
};

/// For frames at those times after `start`, of which the last may be infinite.
Horizon horizon_of(const System& system, double start, const std::vector<double>& elapsed,
                   Precision precision);

}  // namespace neurvec::detail

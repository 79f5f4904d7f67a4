// How long a GPU takes over a launch. A display's watchdog ends one after some seconds, and a request to stop
// is heard only between two.
#pragma once

#include <cmath>

#include <neurvec/host/backend/device.hpp>

namespace neurvec::detail {

/// What a launch aims for. Beside it, the wait and the copy between two cost next to nothing.
inline constexpr double launch_seconds = 0.1;

/// One trajectory's part of a launch.
struct LaunchCost {
  double operations;
  Precision precision;
  /// The global memory that holds its arrays; 0 if registers do.
  Index array_bytes = 0;
  /// The trajectories that fit into a multiprocessor's shared memory, if they lie there.
  Index resident = 0;
};

/// The operations of one stage of a spectral scheme on that many points, most of which are its transforms'.
inline double spectral_stage_operations(int points) {
  return 12 * std::log2(points) * points;
}

/// A large launch is bound by the GPU's throughput, and a small one by a thread's latency. It errs on the
/// long side.
double expected_seconds(const DeviceFacts& device, const LaunchCost& cost, Index trajectories);

/// How often that work fits into a launch: at least once.
Index repeats_per_launch(const DeviceFacts& device, const LaunchCost& cost, Index trajectories);

/// The launches among which to divide the trajectories, if all of them would be too much for one.
Index parts_of_launch(const DeviceFacts& device, const LaunchCost& cost, Index trajectories);

/// Whether a CPU would finish sooner, as it does with few trajectories, or where float64 is slow.
bool suits_cpu(const DeviceFacts& device, int cpu_threads, const LaunchCost& cost, Index trajectories);

}  // namespace neurvec::detail

#include <algorithm>
#include <cmath>

#include <neurvec/host/solver/launch_cost.hpp>

namespace neurvec::detail {

double expected_seconds(const DeviceFacts& device, const LaunchCost& cost, Index trajectories) {
  const GpuLimits gpu = device.gpu.value_or(GpuLimits{});
  // The other queue takes half of the GPU, and no kernel reaches the peak.
  double throughput = gpu.peak(cost.precision) / 4;
  // An operation waits for the one before. Where float64 is slow, a warp also queues for the few units.
  double cycles = std::max(8.0, 128 * gpu.clock * gpu.processors / gpu.peak(cost.precision));
  double waves = 1;
  if (cost.array_bytes > 0) {
    throughput = std::min(throughput, gpu.bytes / bytes_of(cost.precision) / 4);
    cycles += 100;
    const Index threads = std::max<Index>(tuning::block_threads, device.most_chunk_bytes / cost.array_bytes);
    waves = std::ceil(static_cast<double>(trajectories) / static_cast<double>(threads));
  }
  if (cost.resident > 0)
    waves =
        std::ceil(static_cast<double>(trajectories) / static_cast<double>(cost.resident * gpu.processors));
  return cost.operations *
         std::max(static_cast<double>(trajectories) / throughput, waves * cycles / gpu.clock);
}

Index repeats_per_launch(const DeviceFacts& device, const LaunchCost& cost, Index trajectories) {
  return static_cast<Index>(
      std::clamp(launch_seconds / expected_seconds(device, cost, trajectories), 1.0, 1e15));
}

Index parts_of_launch(const DeviceFacts& device, const LaunchCost& cost, Index trajectories) {
  const double shortest = std::max(2 * launch_seconds, expected_seconds(device, cost, 1));
  return std::max<Index>(
      1, static_cast<Index>(std::ceil(expected_seconds(device, cost, trajectories) / shortest)));
}

bool suits_cpu(const DeviceFacts& device, int cpu_threads, const LaunchCost& cost, Index trajectories) {
  // A thread does about 1e10 operations a second, once its packs are full.
  const double each = std::max(8.0, static_cast<double>(trajectories) / cpu_threads);
  return cost.operations * each / 1e10 < expected_seconds(device, cost, trajectories);
}

}  // namespace neurvec::detail

// An ensemble whose kernels are checked against an accurate solve, and then timed.
#pragma once

#include <neurvec/bench/bench.hpp>

namespace neurvec::detail {

struct DeviceWorkload {
  std::string name;
  Config config;
  /// The relative error above which it is wrong.
  double limit = 1e-3;
  /// 0 for as many trajectories as can be timed well.
  Index count = 0;
  std::optional<Network> network = {};

  KernelKey first_kernel() const;
};

struct WorkloadTiming {
  Index count;
  /// With the inputs already on the device, and the saved states left there.
  double seconds;
  double relative_error;
  /// For each trajectory, with any that were rejected.
  double steps;

  double nanoseconds_each() const { return 1e9 * seconds / static_cast<double>(count); }
};

/// Compiles their kernels side by side, so none may have tables to upload. What fails here fails again when
/// it is timed.
void prepare_workloads(const Context& context, const std::vector<DeviceWorkload>& workloads);

/// On the device of `context`. The accurate solve runs on the bench's CPU.
WorkloadTiming time_workload(const Bench& bench, const Context& context, const DeviceWorkload& work);

}  // namespace neurvec::detail

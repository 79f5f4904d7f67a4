// What became of trajectories, apart from their values.
#pragma once

#include <neurvec/host/support/numbers.hpp>
#include <neurvec/kernels/adaptive/control.hpp>

namespace neurvec::detail {

struct Failure {
  Index trajectory;
  /// When its state was first not finite, or how far an adaptive solver got.
  double time;
  Status cause = Status::not_finite;
};

struct Extreme {
  double value;
  Index trajectory = 0;
};

/// Of equal values, it keeps the first trajectory's.
struct ValueRange {
  Extreme lowest = {infinity};
  Extreme highest = {-infinity};

  NEURVEC_HD void merge(const ValueRange& other) {
    const auto& [low, high] = other;
    if (low.value < lowest.value || (low.value == lowest.value && low.trajectory < lowest.trajectory))
      lowest = low;
    if (high.value > highest.value || (high.value == highest.value && high.trajectory < highest.trajectory))
      highest = high;
  }
};

/// A trajectory whose derivatives are amiss, with a level from the namespace `doubt`.
struct Doubt {
  Index trajectory;
  int level;
};

/// Over an ensemble with adaptive steps.
struct StepCounts {
  Index accepted = 0;
  Index rejected = 0;
  /// The accepted steps that the stiff scheme took, and the trajectories that had any.
  Index stiff = 0;
  Index stiff_trajectories = 0;
  /// Steps that lanes spent without a trajectory.
  Index idle = 0;

  /// For further steps of the same trajectories.
  NEURVEC_HD void add_steps(const StepCounts& other) {
    accepted += other.accepted;
    rejected += other.rejected;
    stiff += other.stiff;
    idle += other.idle;
  }
  NEURVEC_HD void add(const StepCounts& other) {
    add_steps(other);
    stiff_trajectories += other.stiff_trajectories;
  }

  /// The share of the lanes' steps that were accepted.
  double useful_share() const {
    return accepted > 0 ? static_cast<double>(accepted) / static_cast<double>(accepted + rejected + idle) : 0;
  }
};

}  // namespace neurvec::detail

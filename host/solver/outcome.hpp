// What became of trajectories, apart from their values.
#pragma once

#include <utility>

#include <neurvec/host/config/method.hpp>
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

  void merge(const ValueRange& other) {
    if (std::pair(other.lowest.value, other.lowest.trajectory) < std::pair(lowest.value, lowest.trajectory))
      lowest = other.lowest;
    if (std::pair(-other.highest.value, other.highest.trajectory) <
        std::pair(-highest.value, highest.trajectory))
      highest = other.highest;
  }
};

/// Over an ensemble with adaptive steps.
struct StepCounts {
  Index accepted = 0;
  Index rejected = 0;
  /// The accepted steps that the stiff scheme took, and the trajectories that had any.
  Index stiff = 0;
  Index stiff_trajectories = 0;
  /// Steps that SIMD lanes spent without a trajectory.
  Index idle = 0;

  void add(const StepCounts& other) {
    accepted += other.accepted;
    rejected += other.rejected;
    stiff += other.stiff;
    stiff_trajectories += other.stiff_trajectories;
    idle += other.idle;
  }

  /// The share of the lanes' steps that were accepted.
  double useful_share() const {
    return accepted > 0 ? static_cast<double>(accepted) / static_cast<double>(accepted + rejected + idle) : 0;
  }

  /// Their cost, in evaluations of the equations in a fixed step.
  double work(const Method& method) const {
    return static_cast<double>((accepted + rejected - stiff) *
                                   facts_of(method.first_scheme(Precision::float64)).step_work +
                               stiff * facts_of(stiff_scheme).step_work);
  }
};

}  // namespace neurvec::detail

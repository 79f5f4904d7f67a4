// Takes a chunk of trajectories through adaptive kernels, and passes each between the explicit and the stiff
// one.
#pragma once

#include <vector>

#include <neurvec/host/solver/dynamics.hpp>
#include <neurvec/host/solver/outcome.hpp>
#include <neurvec/nn/detail/buffer.hpp>

namespace neurvec::detail {

/// Only one thread at a time may use it. It throws Cancelled between launches.
template <class Real>
class AdaptiveSolver {
 public:
  /// For up to `capacity` trajectories. `elapsed` has each frame's time less the start.
  AdaptiveSolver(const Dynamics& dynamics, const Method& method, const std::vector<double>& elapsed,
                 Index capacity);

  /// `inputs` is [input][trajectory] in device memory, and must stay as it is until the last frame.
  void start(Matrix<Real> inputs);
  /// Fills `frames`, which is [frame][state][trajectory] with the stride of the inputs, with the next ones.
  void advance(Matrix<Real> frames);

  /// So far, in order of trajectory. Their times count from `start`.
  std::vector<Failure> failures(double start) const;
  StepCounts steps() const;

 private:
  Index waiting(Status status) const;
  void launch(Status status, Index trajectories);

  const Dynamics& dynamics_;
  Method method_;
  Buffer<Real> times_;
  Buffer<Real> atols_;
  Buffer<Real> workspace_;
  Buffer<Tally<Real>> device_tallies_;
  std::vector<Tally<Real>> tallies_;
  Job<Real> job_;
};

/// The kernel that a run by this method starts with.
KernelKey first_kernel(const Method& method, Precision precision);

/// The steps of all trajectories together that one launch may take, if each costs this many evaluations and
/// other operations. They last a fraction of a second, so that a request to stop is soon heard.
Index steps_per_launch(const Dynamics& dynamics, double evaluations, double other_operations = 0);

}  // namespace neurvec::detail

// Takes a chunk of trajectories along a frozen grid of steps, in float64.
#pragma once

#include <vector>

#include <neurvec/host/model/run_corrector.hpp>
#include <neurvec/host/solver/dynamics.hpp>

namespace neurvec::detail {

/// Only one thread at a time may use it. The system must not be hybrid.
class FrozenSolver {
 public:
  /// For up to `capacity` trajectories. `elapsed` has each frame's time less the start.
  FrozenSolver(const Dynamics& dynamics, const FrozenGrid& grid, const std::vector<double>& elapsed,
               Index capacity)
      : dynamics_(dynamics.of_states()),
        scheme_(grid.scheme),
        ends_(dynamics.device(), grid.ends),
        times_(dynamics.device(), elapsed),
        inputs_(dynamics.device(), dynamics.system().inputs(), capacity),
        frames_(dynamics.device(), std::ssize(elapsed) * dynamics.system().dimension(), capacity) {
    dynamics_.prepare({JobKind::frozen, scheme_, Precision::float64});
  }

  /// From [input][trajectory] to [frame][state][trajectory], in device memory, valid until the next call.
  Matrix<double> run(Matrix<double> inputs) const {
    copy(dynamics_.device(), inputs_.first_columns(inputs.columns), inputs);
    dynamics_.launch(
        JobKind::frozen, scheme_,
        Job<double>{
            .ensemble = {.initial = inputs_.data(),
                         .saved = frames_.data(),
                         .count = inputs.columns,
                         .stride = frames_.view().stride,
                         .steps = ends_.view().columns},
            .frozen = {.ends = ends_.data(), .times = times_.data(), .frames = times_.view().columns}});
    return frames_.first_columns(inputs.columns);
  }

 private:
  const Dynamics& dynamics_;
  Scheme scheme_;
  Buffer<double> ends_;
  Buffer<double> times_;
  Buffer<double> inputs_;
  Buffer<double> frames_;
};

}  // namespace neurvec::detail

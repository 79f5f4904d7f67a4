// An ensemble, with the solver and the times that it is to be integrated by.
#pragma once

#include <neurvec/host/solver/fixed_stepper.hpp>
#include <neurvec/host/solver/source.hpp>
#include <neurvec/host/solver/timeline.hpp>

namespace neurvec::detail {

struct Run {
  const Dynamics& dynamics;
  Solver solver;
  Precision precision;
  Timeline timeline;
  const Source& source;
  /// Trajectories in a chunk; 0 suits the device.
  Index chunk = 0;

  /// The same, with its system on another device.
  Run on(const Dynamics& other) const {
    return {.dynamics = other,
            .solver = solver,
            .precision = precision,
            .timeline = timeline,
            .source = source,
            .chunk = chunk};
  }
};

}  // namespace neurvec::detail

// Whole steps of one solver, plain or corrected, by whichever route suits it.
#pragma once

#include <memory>

#include <neurvec/host/solver/dynamics.hpp>
#include <neurvec/host/solver/solver.hpp>

namespace neurvec::detail {

/// Only one thread at a time may use it.
template <class Real>
class FixedStepper {
 public:
  FixedStepper() = default;
  FixedStepper(const FixedStepper&) = delete;
  FixedStepper& operator=(const FixedStepper&) = delete;
  virtual ~FixedStepper() = default;

  /// The step and substeps are the solver's, whatever `ensemble` says. Both optional arrays are required.
  virtual void advance(Ensemble<Real> ensemble) = 0;
};

/// For ensembles of up to `capacity` trajectories.
template <class Real>
std::unique_ptr<FixedStepper<Real>> make_fixed_stepper(const Dynamics& dynamics, const Solver& solver,
                                                       Index capacity);

/// Alternates a step kernel with GEMMs, a tile of trajectories at a time.
template <class Real>
std::unique_ptr<FixedStepper<Real>> make_gemm_stepper(const Dynamics& dynamics, const Solver& solver,
                                                      Index capacity);

}  // namespace neurvec::detail

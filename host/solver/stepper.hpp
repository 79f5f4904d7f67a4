// Whole steps of one solver, plain or corrected, by whichever route suits it.
#pragma once

#include <memory>

#include <neurvec/host/config/method.hpp>
#include <neurvec/host/solver/dynamics.hpp>
#include <neurvec/nn/detail/network.hpp>

namespace neurvec::detail {

enum class Route : unsigned char { automatic, gemm };

struct RunCorrector;

struct Solver {
  Method method;
  /// Null for a plain scheme. It must outlive the solver.
  const Network* network = nullptr;
  /// Takes the short last step of a corrected run, which the network knows nothing about.
  Method accurate = {};
  Route route = Route::automatic;
  /// In place of `network`. `method` then takes the trajectories that it does not.
  const RunCorrector* run = nullptr;
  /// Whether the initial states are the caller's own, which need not follow the formulas that `run` knows.
  bool states_given = false;

  bool corrected() const { return network != nullptr || run != nullptr; }
};

/// Only one thread at a time may use it.
template <class Real>
class Stepper {
 public:
  Stepper() = default;
  Stepper(const Stepper&) = delete;
  Stepper& operator=(const Stepper&) = delete;
  virtual ~Stepper() = default;

  /// The step and substeps are the solver's, whatever `ensemble` says. Both optional arrays are required.
  virtual void advance(Ensemble<Real> ensemble) = 0;
};

/// For ensembles of up to `capacity` trajectories.
template <class Real>
std::unique_ptr<Stepper<Real>> make_stepper(const Dynamics& dynamics, const Solver& solver, Index capacity);

/// Alternates a step kernel with GEMMs, a tile of trajectories at a time.
template <class Real>
std::unique_ptr<Stepper<Real>> make_gemm_stepper(const Dynamics& dynamics, const Solver& solver,
                                                 Index capacity);

}  // namespace neurvec::detail

// What a run is integrated by: a method, and any corrector.
#pragma once

#include <neurvec/host/config/method.hpp>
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

}  // namespace neurvec::detail

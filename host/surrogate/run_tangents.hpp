// What a corrector for the whole run needs to give derivatives: those of its features, and of its frozen
// base.
#pragma once

#include <neurvec/host/model/run_corrector.hpp>
#include <neurvec/host/solver/solver.hpp>

namespace neurvec::detail {

/// Throws InputError unless the solver's corrector was trained along each direction that `system` is asked
/// for.
void require_run_tangents(const System& system, const Solver& solver);

/// The states are followed by their derivatives along each direction, with the variational equations. A
/// derivative that does not exist is NaN.
System variational_system(System system);

/// Formulas of a trajectory's inputs.
struct RunTangents {
  RunTangents(const System& system, const RunCorrector& corrector);

  Graph graph;
  /// [direction][feature].
  std::vector<int> features;
  /// Those of the variational system.
  std::vector<int> inputs;
};

}  // namespace neurvec::detail

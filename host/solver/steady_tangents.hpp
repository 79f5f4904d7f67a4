// Finds the tangents of a steady state by solving with the Jacobian J there.
//
// The states are integrated with one tangent, along a mix of the directions. From where they rest, all the
// tangents take stiff steps with next to no error control. That is pseudo-transient continuation: a few
// factorisations of 1 / (gamma h) - J, with h growing, which solve J s = -df/dp and keep the linear
// conservation laws of the initial tangents. It is wrong if the steady state depends on the path in any other
// way, as an epidemic's final size does, or is unstable. So a solution stands only if its mix is the
// integrated one.
#pragma once

#include <neurvec/host/solver/adaptive.hpp>

namespace neurvec::detail {

class SteadyTangents {
 public:
  /// Whether it saves work on the equilibration of these dynamics. A strict method integrates every tangent,
  /// so that an audit judges the solutions too.
  static bool suits(const Dynamics& dynamics, const Method& method);

  /// For an equilibrating system.
  SteadyTangents(const Dynamics& dynamics, const Method& method, Index capacity);

  /// Fills `steady` with the states and their tangents. Returns one row in device memory, which lists the
  /// columns whose solution does not stand.
  Matrix<Index> solve(Matrix<double> inputs, Matrix<double> steady);

  /// That of the states and the mix.
  const AdaptiveSolver<double>& integrator() const { return integrator_; }
  StepCounts steps() const;

 private:
  const Dynamics& dynamics_;
  const Dynamics& mixed_;
  /// Its leaves are the rows of the inputs for `mixed_inputs_`, and those of `compared_` for `mismatch_`.
  Graph graph_;
  std::vector<int> mixed_inputs_;
  std::vector<int> mismatch_;
  AdaptiveSolver<double> integrator_;
  AdaptiveSolver<double> continuation_;
  Buffer<double> inputs_;
  /// The initial states, what is integrated, and what is solved for.
  Buffer<double> compared_;
  Buffer<Index> lists_;
};

}  // namespace neurvec::detail

// Runs a system that is asked for derivatives through the kernels of its tangent system.
#pragma once

#include <memory>

#include <neurvec/host/solver/propagator.hpp>

namespace neurvec::detail {

/// Works out the inputs of a tangent system. Column c has group c % groups of trajectory c / groups.
class TangentInputs {
 public:
  TangentInputs(const Dynamics& dynamics, double start, Index capacity);

  /// They last until the next call.
  Matrix<double> of(Matrix<double> inputs) const;

 private:
  const Dynamics& dynamics_;
  double start_;
  Buffer<Index> trajectories_;
  /// The first system's inputs and the group, for each column.
  Buffer<double> spread_;
  Buffer<double> inputs_;
};

/// For forward sensitivities.
template <class Real>
std::unique_ptr<Propagator<Real>> make_tangent_propagator(const Dynamics& dynamics, const Solver& solver,
                                                          const Timeline& timeline, Index capacity,
                                                          Index window);

}  // namespace neurvec::detail

// Takes a chunk's initial states to their steady states, ahead of the run.
#pragma once

#include <neurvec/host/solver/adaptive.hpp>
#include <neurvec/host/solver/reverse_pass.hpp>
#include <neurvec/host/solver/steady_tangents.hpp>

namespace neurvec::detail {

/// It works in float64, whatever the run's precision.
class Equilibrator {
 public:
  /// For a run by `method`. If it `records`, it can `pull_back`.
  Equilibrator(const Dynamics& dynamics, const Method& method, Index capacity, bool records = false);

  /// The same inputs with other states, which are NaN where there is no steady state. They last until the
  /// next call.
  Matrix<double> run(Matrix<double> inputs);

  std::vector<Failure> failures() const;
  /// Gives those of the run's `failures` that began here their causes.
  void explain(std::vector<Failure>& failures) const;

  /// As ReversePass does, from the adjoints of the steady states, which have the stride of `results`.
  void pull_back(const double* state_adjoints, Matrix<double> results);

  std::vector<Doubt> doubts() const;
  StepCounts steps() const;
  /// The one that has integrated every trajectory.
  const AdaptiveSolver<double>& integrator() const { return tangents_ ? tangents_->integrator() : solver_; }

 private:
  void solve_for_tangents(Matrix<double> inputs, Matrix<double> states);
  /// Turns the columns of `solver_` into trajectories.
  template <class Item>
  std::vector<Item> renumbered(std::vector<Item> items) const;

  const Dynamics& dynamics_;
  Buffer<double> inputs_;
  Buffer<double> settled_;
  Buffer<double> states_;
  AdaptiveSolver<double> solver_;
  std::unique_ptr<ReversePass<double>> pass_;
  std::unique_ptr<SteadyTangents> tangents_;
  /// With those, the only columns that `solver_` has run.
  Matrix<Index> unsolved_;
};

}  // namespace neurvec::detail

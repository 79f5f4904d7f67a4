// Takes a chunk's initial states to their steady states, ahead of the run.
#pragma once

#include <neurvec/host/solver/adaptive.hpp>
#include <neurvec/host/solver/reverse_pass.hpp>

namespace neurvec::detail {

/// It works in float64, whatever the run's precision.
class Equilibrator {
 public:
  /// For a system that has an equilibration, and a run by `method`. If it `records`, it can `pull_back`.
  Equilibrator(const Dynamics& dynamics, const Method& method, Index capacity, bool records = false);

  /// The same inputs with other states, which are NaN where there is no steady state. They last until the
  /// next call.
  Matrix<double> run(Matrix<double> inputs);

  /// Gives those of the run's `failures` that began here their causes.
  void explain(std::vector<Failure>& failures) const;

  /// As ReversePass does, from the adjoints of the steady states, which have the stride of `results`.
  void pull_back(const double* state_adjoints, Matrix<double> results);

  std::vector<Doubt> doubts() const { return solver_.doubts(); }

 private:
  const Dynamics& dynamics_;
  Buffer<double> inputs_;
  Buffer<double> settled_;
  Buffer<double> states_;
  AdaptiveSolver<double> solver_;
  std::unique_ptr<ReversePass<double>> pass_;
};

}  // namespace neurvec::detail

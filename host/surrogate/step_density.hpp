// Where in time an ensemble needs its steps, from which frozen grids of any size are cut.
#pragma once

#include <vector>

#include <neurvec/host/accuracy/study.hpp>
#include <neurvec/host/model/run_corrector.hpp>

namespace neurvec::detail {

/// At each time it is that of the most demanding of a few trajectories, in a loose adaptive run.
class StepDensity {
 public:
  /// The system must not be hybrid.
  explicit StepDensity(const Study& study);

  /// The steps of that run on one grid; 0 if a trajectory fails, or takes too many to be worth freezing.
  double steps() const { return totals_.empty() ? 0 : totals_.back(); }
  FrozenGrid grid(Index steps) const;

 private:
  Scheme scheme_;
  double direction_;
  /// Lengths of time from 0 on, and the steps up to each.
  std::vector<double> times_;
  std::vector<double> totals_;
};

}  // namespace neurvec::detail

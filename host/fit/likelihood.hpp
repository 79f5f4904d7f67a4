// Runs a Plan on a device, for many sets of parameters at once. Only its sums come back to the host.
#pragma once

#include <memory>
#include <optional>
#include <span>
#include <vector>

#include <neurvec/host/backend/outcome.hpp>
#include <neurvec/host/fit/plan.hpp>
#include <neurvec/host/solver/dynamics.hpp>

namespace neurvec::detail::fitting {

/// What went wrong in one set's trajectories.
struct Trouble {
  /// The first that failed, with the number of its experiment, or -1 for a pre-equilibration.
  std::optional<Failure> failure = {};
  /// The greatest level of any Doubt.
  int doubt = 0;
};

struct Wanted {
  Curvature curvature = Curvature::none;
  bool predictions = false;
  bool troubles = false;
};

/// Each array is [row][set].
struct Sums {
  /// The sum, and with derivatives then its gradient.
  std::vector<double> terms;
  /// The lower triangle, by rows.
  std::vector<double> curvature = {};
  /// For each measurement, its prediction and then the logarithm of its noise.
  std::vector<double> predictions = {};
  std::vector<Trouble> troubles = {};
};

/// Any thread may use it. It must not outlive its device.
class Likelihood {
 public:
  Likelihood(const Problem& problem, Mode mode, Device& device, const Reporter& reporter);

  /// `inputs` is [row][set], with the first rows of the plan's values. No set's bits depend on another's.
  Sums evaluate(std::span<const double> inputs, Index sets, const Method& method, const Wanted& wanted) const;

  Mode mode() const { return plan_.mode; }
  /// As many sets as one call should take.
  Index most_sets(const Wanted& wanted) const;
  /// The trajectories that one set takes.
  Index simulations() const { return std::ssize(plan_.sources) / plan_.inputs; }

 private:
  class Evaluation;

  /// The plan's system, as a batch runs it.
  const Dynamics& dynamics_of(const Batch& batch) const;
  Index value_rows(const Wanted& wanted) const;
  /// The memory that one of a batch's trajectories takes.
  Index lane_bytes(const Batch& batch) const;

  Plan plan_;
  Index estimated_;
  Device& device_;
  Dynamics dynamics_;
  DeviceTables<double> tables_;
  Buffer<RowInstruction> instructions_;
  Buffer<LikelihoodTables::Series> series_;
  Buffer<LikelihoodTables::Reading> readings_;
  Buffer<LikelihoodTables::Slope> slopes_;
  Buffer<LikelihoodTables::Point> points_;
  Buffer<double> arguments_;
  Buffer<AddChainTerms::Term> chain_;
  Buffer<int> sources_;
};

}  // namespace neurvec::detail::fitting

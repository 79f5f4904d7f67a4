// Checks a run by integrating some of its own trajectories again, accurately: a random sample, and the likely
// worst.
#pragma once

#include <neurvec/host/model/model.hpp>
#include <neurvec/host/simulate/diagnosis.hpp>
#include <neurvec/host/simulate/stream.hpp>

namespace neurvec::detail {

/// The first solve, which measures what a trajectory costs, fills the lanes of one pack.
inline constexpr Index least_sample = 8;

struct Audit {
  Method accurate;
  /// Sampled, less those that fail under the accurate solver.
  Index trajectories = 0;
  /// Those beside the sample that were solved since they lie at an extreme.
  Index suspects = 0;
  /// At the last time; infinite if the run blew up where the accurate solver does not.
  double mse = 0;
  /// What the model's recorded error suggests for this duration and precision; 0 if nothing does.
  double expected = 0;
  Diagnosis diagnosis = {};
  /// Sampled trajectories for which the run gave numbers and the accurate solver could not.
  std::vector<Failure> unconfirmed = {};
  /// Set by whoever times it.
  double seconds = 0;

  bool far_above_expected() const { return expected > 0 && !(mse <= 100 * expected); }
};

/// What a run is judged by, in float64: an adaptive solver, unless the system has none, the configuration
/// names a reference, or the model's own target is cheaper. It is never looser than the run. `model` may be
/// null.
Method audit_method(const Run& run, const Config& config, const TrainedModel* model);

/// `model` may be null. The sample is sized to cost under 5% of a large run.
Audit audit(const Run& run, const Method& accurate, const TrainedModel* model, unsigned long long seed,
            const Outcome& outcome = {});

/// Whether the first few trajectories that failed in a run do so under the accurate solver too.
bool fail_regardless(const Run& run, const Method& accurate, const std::vector<Failure>& failures);

}  // namespace neurvec::detail

// The whole of `simulate` and `generate`: checks the destinations, integrates on every rank, and writes.
#pragma once

#include <optional>
#include <vector>

#include <neurvec/host/backend/communicator.hpp>
#include <neurvec/host/files/output_plan.hpp>
#include <neurvec/host/simulate/audit.hpp>

namespace neurvec::detail {

struct Destinations {
  /// Each may be empty.
  Path trajectories;
  Path statistics;
  Path summaries;
  Path events;
  Path observations;
  /// The files that the run reads, and so must not replace.
  std::vector<Path> inputs;
  bool keep_statistics = false;
  /// May be empty. Called once the files have been checked, for further sinks that the frames go to.
  std::function<Sinks()> open_sinks = {};
};

/// What one rank did. Its steps are counted if they are adaptive.
struct RankLoad {
  Index trajectories = 0;
  Index steps = 0;
  double seconds = 0;
};

struct Simulation {
  Method method;
  bool corrected = false;
  /// Null, or the corrector for the whole run, which must outlive this.
  const RunCorrector* run = nullptr;
  Precision precision = Precision::float32;
  Index trajectories = 0;
  Timeline timeline;
  /// Those of its derivatives.
  Index directions = 0;
  Outcome outcome = {};
  std::vector<RankLoad> loads = {};
  std::optional<Audit> audit = {};
  std::optional<Statistics> statistics = {};
  /// Whether those that failed do so under the audit's solver too; empty if that was not tried.
  std::optional<bool> fail_regardless = {};
  Tolerance tolerance = {};
  /// Integrating and writing, without the audit.
  double seconds = 0;
  std::vector<Path> written = {};

  bool above_mse() const { return audit && tolerance.mse > 0 && !(audit->mse <= tolerance.mse); }
  bool above_relative() const {
    return audit && tolerance.relative > 0 && !(audit->diagnosis.relative_error <= tolerance.relative);
  }
  bool above_tolerance() const {
    return above_mse() || above_relative() || (audit && tolerance.given() && !audit->unconfirmed.empty());
  }
};

/// The run that a configuration's `simulate` section describes. `model` may be null.
Run simulation_run(const Dynamics& dynamics, const Config& config, const Source& source,
                   const TrainedModel* model);
/// Throws InputError unless every file can be written.
OutputPlan plan_outputs(const Run& run, const Config& config, const Destinations& destinations);
/// Only rank 0's result is complete.
Simulation simulate(const Run& run, const Config& config, const TrainedModel* model,
                    const Destinations& destinations, const Communicator& ranks);

}  // namespace neurvec::detail

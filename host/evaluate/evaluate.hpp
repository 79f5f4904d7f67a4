// Measures a corrector against the coarse and fine steps and the best plain scheme, on unseen states.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include <neurvec/host/accuracy/baselines.hpp>
#include <neurvec/host/model/model.hpp>
#include <neurvec/host/support/reporter.hpp>

namespace neurvec::detail {

struct Score {
  Method method;
  /// At each of the evaluation's times. The drift is empty if the system has no energy.
  std::vector<double> mse;
  std::vector<double> energy_drift;
  Index failed = 0;
  /// For the whole ensemble, saving the end states only.
  double seconds = 0;
};

struct Evaluation {
  Precision precision;
  Index trajectories;
  Method reference;
  std::vector<double> times;
  Score coarse;
  Score fine;
  Score corrected;
  /// The fastest plain solver that is as accurate as the corrected one; if there is none, the most accurate.
  /// Its `seconds` are for the whole ensemble.
  std::optional<PlainChoice> best_plain;
  bool best_plain_is_as_accurate = false;
  /// With a corrector for the whole run, the times and saves are `simulate`'s, and the coarse solver is the
  /// plain one that it falls back on.
  bool of_run = false;

  bool corrector_harms() const { return !of_run && !(corrected.mse.back() <= coarse.mse.back()); }
};

struct EvaluateOptions {
  bool find_baseline = true;
  /// Roughly the seconds to spend on timing.
  double timing_budget = 2;
};

Evaluation evaluate(const Dynamics& dynamics, const Config& config, const TrainedModel& model,
                    const EvaluateOptions& options = {});

/// Throws InputError for settings that `evaluate` would refuse, so that `run` can do so before it trains.
Timeline evaluation_timeline(const Config& config);

}  // namespace neurvec::detail

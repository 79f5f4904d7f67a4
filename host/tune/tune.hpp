// Finds the fastest solver on this device that meets a tolerance.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include <neurvec/host/accuracy/goal.hpp>
#include <neurvec/host/model/model.hpp>
#include <neurvec/host/train/train.hpp>

namespace neurvec::detail {

struct Candidate {
  /// Ready for `simulate`, and for training the same corrector again.
  Config config;
  std::optional<TrainedModel> model;
  /// The goal's figure: on the confirmation states if it got that far, else on the tuning states.
  double mse = 0;
  bool confirmed = false;
  /// Per trajectory.
  double seconds = 0;
  double training_seconds = 0;

  Solver solver() const { return model ? model->corrected() : Solver{config.solver}; }
  std::string text() const;
};

struct ErrorCurve {
  std::string name;
  std::vector<double> times;
  std::vector<double> mse;
};

struct Tuning {
  Goal goal = {};
  Precision precision = Precision::float32;
  std::vector<Candidate> candidates = {};
  /// Positions in `candidates`. The best corrected one is the fastest confirmed, or else the most accurate.
  std::optional<int> best_plain = {};
  std::optional<int> best_corrected = {};
  std::optional<int> winner = {};
  /// Why there is no winner.
  std::string obstacle = {};
  std::vector<ErrorCurve> curves = {};
  double seconds = 0;

  /// The trajectories after which the best corrector has saved its training time; empty if it never does.
  std::optional<double> payback() const;
};

/// Trains a candidate. If it throws RunError or InputError, the search goes on without that one.
using Trainer = std::function<Training(const Dynamics&, const Config&, const TrainOptions&)>;

Tuning tune(const Dynamics& dynamics, const Config& config, const Trainer& trainer = train);

Json summarise(const Tuning& tuning, const Config& config);
std::string report_text(const Tuning& tuning);
std::string candidates_csv(const Tuning& tuning);
std::string curves_csv(const Tuning& tuning);

}  // namespace neurvec::detail

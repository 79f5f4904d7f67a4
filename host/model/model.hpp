// A trained corrector with what it was trained for, and its file. docs/files.md describes the format.
#pragma once

#include <string>
#include <vector>

#include <neurvec/host/config/config.hpp>
#include <neurvec/host/files/safetensors.hpp>
#include <neurvec/host/solver/stepper.hpp>

namespace neurvec::detail {

/// Version 2 allows an adaptive target. A model without one is written as version 1.
inline constexpr int model_format_version = 2;

/// The corrected solver's error on trajectories that it was not fitted to.
struct MeasuredError {
  Precision precision = Precision::float64;
  Index trajectories = 0;
  /// From the start of a trajectory.
  std::vector<double> times;
  std::vector<double> mse;
};

struct TrainedModel {
  System system;
  Method solver;
  /// What made its training data.
  Method target;
  CorrectorSettings corrector;
  Network network;
  double validation_loss = 0;
  MeasuredError measured;
  /// Some training pairs, as [inputs, then states one step later][pair], which fine-tuning fits along with
  /// its own.
  std::vector<double> replay_set;

  /// The target, raised to RK4 if it was of lower order: what a corrected run is completed and judged by.
  Method accurate() const;
  Solver corrected() const { return {.method = solver, .network = &network, .accurate = accurate()}; }
};

/// A network's parameters under the names that PyTorch would give them, and back.
void store_parameters(const Shape& shape, const std::vector<double>& parameters, TensorFile& file);
std::vector<double> load_parameters(const Shape& shape, const TensorFile& file);

std::string encode_model(const TrainedModel& model);
TrainedModel decode_model(const std::string& bytes, const std::string& name);
TrainedModel load_model(const Path& path);

/// The metadata, as `neurvec info` shows it.
Json describe(const TrainedModel& model);

/// Makes the parameters that vary in the model vary in `config` too. Then throws InputError, naming every
/// difference, unless the model was trained for that system and solver.
void match_to_model(const TrainedModel& model, Config& config);

}  // namespace neurvec::detail

// A trained corrector with what it was trained for, and its file. docs/files.md describes the format.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include <neurvec/host/config/config.hpp>
#include <neurvec/host/files/safetensors.hpp>
#include <neurvec/host/model/run_corrector.hpp>
#include <neurvec/host/solver/fixed_stepper.hpp>

namespace neurvec::detail {

/// Version 2 allows an adaptive target. Version 3 allows a band, an aligned grid, or a corrector for the
/// whole run, and 4 its clearances. A model is written in the first version that can hold it.
inline constexpr int model_format_version = 4;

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
  /// In place of `network`. `system` then has its readout, and `solver` takes what the corrector does not.
  std::optional<RunCorrector> run = {};

  /// The target, raised to RK4 if it was of lower order: what a corrected run is completed and judged by.
  Method accurate() const;
  Solver corrected() const {
    if (run) return {.method = solver, .run = &*run};
    return {.method = solver, .network = &network, .accurate = accurate()};
  }
};

/// A network's parameters under the names that PyTorch would give them, and back.
void store_parameters(const Shape& shape, const std::vector<double>& parameters, TensorFile& file,
                      const std::string& prefix = "");
std::vector<double> load_parameters(const Shape& shape, const TensorFile& file,
                                    const std::string& prefix = "");

std::string encode_model(const TrainedModel& model);
TrainedModel decode_model(const std::string& bytes, const std::string& name);
TrainedModel load_model(const Path& path);

/// The metadata, as `neurvec info` shows it.
Json describe(const TrainedModel& model);
/// For a report, of a corrector for the whole run.
Json summarise(const RunCorrector& corrector);

/// Makes the parameters that vary in the model vary in `config` too. Then throws InputError, naming every
/// difference, unless the model was trained for that system and solver. A corrector for the whole
/// run must have been trained for that run, and gives `config` its own solver unless that has a tighter one.
void match_to_model(const TrainedModel& model, Config& config, bool states_given = false);

}  // namespace neurvec::detail

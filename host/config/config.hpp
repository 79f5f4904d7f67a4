// A whole configuration, with its defaults filled in. docs/configuration.md describes every key.
#pragma once

#include <cmath>
#include <optional>
#include <string>
#include <vector>

#include <neurvec/host/config/corrector_section.hpp>
#include <neurvec/host/config/distributions.hpp>
#include <neurvec/host/config/grids.hpp>
#include <neurvec/host/config/initial_section.hpp>
#include <neurvec/host/config/method.hpp>
#include <neurvec/host/config/setting.hpp>
#include <neurvec/host/config/system_section.hpp>
#include <neurvec/nn/detail/network.hpp>

namespace neurvec::detail {

enum class Optimizer : unsigned char { levenberg_marquardt, adam };

/// The usual training trajectories of a band alone: its rows have few weights, and a lattice is dear to
/// integrate.
inline constexpr Index band_trajectories = 600;

/// A value of 0 is chosen when training starts.
struct TrainSettings {
  Optimizer optimizer = Optimizer::levenberg_marquardt;
  Index trajectories = 6000;
  double duration = -1;
  Method target;
  /// If `target` is adaptive by default, the fixed one with which a checkpoint of release 1.1 was begun.
  std::optional<Method> former_target = {};
  bool target_given = false;
  Index samples = 0;
  Index iterations = 400;
  double ridge = 0;
  Index epochs = 0;
  Index batch_size = 0;
  double learning_rate = 0;
  bool tf32 = false;
  double memory_gb = 8;
  double checkpoint_seconds = 2;
};

struct EvaluateSettings {
  Index trajectories = 1000;
  double duration = -1;
  Method fine;
  Method reference;
  bool reference_given = false;
};

struct SimulateSettings {
  Index trajectories = 1000;
  double start = 0;
  /// A length, whichever way time runs.
  double duration = -1;
  bool backward = false;
  /// 0 saves the first and last states.
  double save_every = 0;
  /// If there are any, exactly these are saved, and the duration reaches the last.
  std::vector<double> times = {};
  /// A run is audited unless this is false.
  std::optional<bool> audit = {};
  /// Trajectories that a worker takes at a time; 0 suits the device.
  Index chunk = 0;
  /// Relative to the configuration's folder.
  std::string model = {};
  /// Whether given initial states may leave some out, which then start as `initial` says.
  bool fill_initial = false;
  /// Whether the run goes on from an earlier one, in which the events of its first instant have fired.
  bool resume = false;
  std::optional<Equilibration> equilibrate = {};
  /// Of the key `events`.
  Logging logging = {};
  /// The directions of forward sensitivities, or else of a reverse pass.
  std::vector<std::string> sensitivities = {};
  std::vector<std::string> gradients = {};
  /// For a reverse pass; 0 suits the device.
  double memory_gb = 0;

  /// Whether the last of `times` is infinite. The duration then reaches the one before it, or else is 1.
  bool endless() const { return !times.empty() && std::isinf(times.back()); }
};

struct StatsSettings {
  std::vector<double> quantiles;
  Index bins = 0;
  /// Empty, or the two ends of every histogram.
  std::vector<double> range;
};

/// The errors that a result may have; 0 sets no limit.
struct Tolerance {
  /// At the last time.
  double mse = 0;
  double relative = 0;

  bool given() const { return mse > 0 || relative > 0; }
};

/// The user's own equations have no default step or duration: a step of 0 or a negative duration is not
/// given.
struct Config {
  System system;
  InitialStates initial;
  Precision precision = Precision::float32;
  /// Whether it is float64 only because the equations came with no step.
  bool precision_implied = false;
  unsigned long long seed = 1;
  Method solver;
  CorrectorSettings corrector;
  TrainSettings train;
  EvaluateSettings evaluate;
  SimulateSettings simulate;
  StatsSettings stats;
  Tolerance tolerance;
  double tune_seconds = 120;
  /// Of the `simulate` section. A corrector is trained and judged on the states, so `system` lacks it.
  Readout readout;
  std::vector<Covariance> covariances;

  /// The system as `simulate` runs it.
  System simulated() const;
  /// Replaces fixed steps with the usual adaptive ones, which a corrector for the whole run falls back on.
  void make_adaptive();
  /// Throws InputError if the run has something that no corrector can serve.
  void require_no_obstacle() const;
  /// Throws InputError unless a step corrector can work with these steps and equations.
  void require_correctable() const;
  /// These throw InputError if the value was not given.
  void require_step() const;
  static double require_duration(double duration, const char* section);

  Shape network_shape() const;
};

/// A file that it names is found from `folder`.
Config read_config(const Json& document, const Path& folder = {});
Config read_config(Json document, const std::vector<Setting>& settings, const Path& folder);
Config load_config(const Path& path, const std::vector<std::string>& settings = {});
Config parse_config(const std::string& text, const std::vector<std::string>& settings = {},
                    const Path& folder = {});

/// `read_config` gives the same configuration back.
Json to_json(const Config& config);

}  // namespace neurvec::detail

// The plain C++ interface: train, save, load and simulate. Link with neurvec::neurvec.
//
// Every function throws InputError for bad input, and another std::exception if the work fails.
#pragma once

#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include <neurvec/host/errors.hpp>
#include <neurvec/nn/folded.hpp>

namespace neurvec {
namespace detail {
struct Access;
struct TrainedModel;
}  // namespace detail

/// The JSON configuration of docs/configuration.md.
class Configuration {
 public:
  static Configuration from_file(const std::filesystem::path& path);
  static Configuration from_json(const std::string& text);

  /// As `--set key=value`: the value is JSON, or else text. It is checked when the configuration is used.
  Configuration& set(const std::string& key, const std::string& value);
  /// With every default filled in.
  std::string json() const;

 private:
  friend struct detail::Access;
  explicit Configuration(std::string text) : text_(std::move(text)) {}

  std::string text_;
  std::vector<std::string> settings_;
};

/// A trained corrector. It never changes, and copies share it.
class Model {
 public:
  static Model load(const std::filesystem::path& path);
  void save(const std::filesystem::path& path) const;

  /// What it was trained for, as JSON.
  std::string json() const;
  /// For the header-only kernels; Real is float or double. Throws if the network is too large to run fused.
  template <class Real>
  FoldedWeights<Real> folded() const;

 private:
  friend struct detail::Access;
  explicit Model(std::shared_ptr<const detail::TrainedModel> model) : model_(std::move(model)) {}

  std::shared_ptr<const detail::TrainedModel> model_;
};

struct Options {
  /// "auto", "cpu", "cuda" or "cuda:N".
  std::string device = "auto";
  /// 0 uses every core.
  int threads = 0;
  /// Whether to show progress on standard error.
  bool progress = false;
};

/// Either may be empty, to draw it from the configuration.
struct Inputs {
  /// [trajectory][state].
  std::vector<double> initial = {};
  /// [trajectory][varying parameter], in alphabetical order of the names.
  std::vector<double> parameters = {};
};

struct Trajectories {
  struct Failure {
    Index trajectory;
    double time;
  };

  std::vector<double> times;
  std::vector<std::string> states;
  Index count = 0;
  /// [time][trajectory][state].
  std::vector<double> values;
  /// [trajectory][varying parameter].
  std::vector<double> parameters;
  /// The first 100,000 trajectories that blew up.
  std::vector<Failure> failures;
  /// The error at the last time, measured on a sample by an accurate solver.
  std::optional<double> audit_mse;
  Index left_training_range = 0;

  double at(Index time, Index trajectory, Index state) const {
    return values[(time * count + trajectory) * std::ssize(states) + state];
  }
};

Model train(const Configuration& configuration, const Options& options = {});

/// With the plain scheme.
Trajectories simulate(const Configuration& configuration, const Inputs& inputs = {},
                      const Options& options = {});
Trajectories simulate(const Configuration& configuration, const Model& model, const Inputs& inputs = {},
                      const Options& options = {});

}  // namespace neurvec

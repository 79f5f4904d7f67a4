// A problem of estimation, as simulations of one system and formulas that compare them with the data.
#pragma once

#include <string>
#include <vector>

#include <neurvec/host/config/method.hpp>
#include <neurvec/host/fit/estimated.hpp>
#include <neurvec/host/fit/observables.hpp>

namespace neurvec::detail::fitting {

/// One trajectory for each set of parameters.
struct Experiment {
  /// Stands for a state that starts where the pre-equilibration has left it.
  static constexpr int carried = -1;

  /// A node for each state, and then for each varying parameter.
  std::vector<int> inputs;
  double start = 0;
  /// Its position among those, or -1.
  int preequilibration = -1;
  /// By row, whether that input can move what is measured.
  std::vector<bool> influential = {};

  auto operator<=>(const Experiment&) const = default;
};

struct Measurement {
  int observable;
  /// Positions in `Problem::conditions` and `Problem::experiments`.
  int condition;
  int experiment;
  /// Nodes.
  int prediction;
  int noise;
  double value;
  /// Its time, and then the numbers in its row that its formulas may read.
  std::vector<double> arguments;
  /// Its place among its subject's observations; or -1, and it is then read from a saved frame.
  int observation = -1;

  double time() const { return arguments.front(); }
};

inline constexpr Index max_starts = 10000000;

struct SearchSettings {
  Index starts = 100;
  Index iterations = 1000;
  unsigned long long seed = 1;
};

struct Problem {
  /// Its outputs are what the measurements read.
  System system;
  Method method;
  /// Its parameters are the values of what is estimated, its states the system's outputs, and its arguments
  /// those of a measurement.
  Graph graph = {};
  std::vector<Estimated> estimated = {};
  std::vector<Observable> observables = {};
  /// Their labels.
  std::vector<std::string> conditions = {};
  std::vector<Experiment> preequilibrations = {};
  std::vector<Experiment> experiments = {};
  /// In the order of the data.
  std::vector<Measurement> measurements = {};
  SearchSettings search = {};
  /// Those that it was read from; and the headings of the data's columns that it has passed over.
  std::vector<Path> files = {};
  std::vector<std::string> ignored = {};
  /// A digest of its configuration and those files.
  std::string identity = {};
};

/// From a whole configuration, whose files are found from `folder`. Throws InputError.
Problem read_problem(Json document, const Path& folder);

/// The same problem with other measurements, which trace each observable of each condition from its start to
/// its last finite time. Their values mean nothing.
Problem with_curves(Problem problem);

}  // namespace neurvec::detail::fitting

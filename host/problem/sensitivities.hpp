// The derivatives that a run is asked for, and the system whose kernels give them.
#pragma once

#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include <neurvec/host/expr/graph.hpp>

namespace neurvec::detail {

/// A parameter, or the initial value of a state.
struct Direction {
  std::string name;
  /// Its position, if it is a parameter.
  std::optional<int> parameter = {};
  /// These are nodes of `Sensitivities::graph`: its value; and by state, the derivative of the initial value
  /// wherever that is not 0.
  int value = -1;
  std::map<int, int> initial = {};
};

/// The weights of a sum over one trajectory's saved outputs and summaries. Either may be empty.
struct Cotangents {
  /// [time][trajectory][output], at these times less the start; and [trajectory][summary].
  std::span<const double> outputs = {};
  std::vector<double> elapsed = {};
  std::span<const double> summaries = {};
  /// 1 if all trajectories have the same.
  Index trajectories = 1;
  /// Owns what had to be copied.
  std::vector<std::shared_ptr<const std::vector<double>>> copies = {};
};

struct Sensitivities {
  std::vector<Direction> directions;
  /// Its leaves are the parameters, the time and the initial states.
  Graph graph = {};
  /// Whether a reverse pass gives them: those of each summary, or else of the sum that `cotangents` weigh.
  bool reverse = false;
  std::optional<Cotangents> cotangents = {};
  /// For that pass's tapes and checkpoints on one device; 0 suits the device.
  double memory_bytes = 0;
};

/// What a system's kernels carry beside its states: so many tangents of each. A trajectory's inputs end with
/// their initial values, as [tangent][state].
///
/// A tangent is the derivative along one direction, times the size of that direction's value. So it has the
/// units of its state, and the same tolerances suit it.
struct TangentPlan {
  struct Seeds {
    /// By parameter, the node of its tangent.
    std::map<int, int> parameters;
    /// The node by which outputs and summaries are divided.
    int scale;
  };
  std::vector<Seeds> seeds;
  /// Whether the outputs and summaries are followed by their derivatives.
  bool reported = true;
  /// The parameters by which a reverse pass differentiates, and its memory as above.
  std::vector<int> gradient_parameters = {};
  double memory_bytes = 0;
  /// What tells it from the others of one configuration.
  std::vector<int> signature = {};
};

}  // namespace neurvec::detail

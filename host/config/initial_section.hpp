// The `initial` section of a configuration.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include <neurvec/host/config/field.hpp>
#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

/// How each state starts. One that has neither a distribution nor a formula must come from a file.
struct InitialStates {
  std::vector<std::optional<Distribution>> distributions;
  /// Empty, or an expression of the parameters, the definitions and the other states.
  std::vector<std::string> formulas;
  Graph graph;
  /// The node of each formula.
  std::vector<int> nodes;
  /// Whether states are redrawn until their energy is in the descriptor's window.
  bool energy_window = false;
  /// How long states are integrated before they count as initial ones.
  double warm_up = 0;
};

InitialStates read_initial(const Field& section, const System& system);
Json to_json(const InitialStates& initial, const System& system);

/// The same start, where the states that `given` marks have their values from elsewhere. Formulas follow
/// them.
InitialStates with_given(InitialStates initial, const System& system, const std::vector<bool>& given);

/// One for each of the states and then the varying parameters; a constant where something else gives the
/// value.
std::vector<Distribution> input_distributions(const InitialStates& initial, const System& system);

}  // namespace neurvec::detail

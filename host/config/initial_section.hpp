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
  /// By state, whether what is given for it is its concentration: the definition of its name in brackets.
  std::vector<bool> concentrations;
  Graph graph;
  /// The node of each state, if any has a formula or a concentration.
  std::vector<int> nodes;
  /// Whether states are redrawn until their energy is in the descriptor's window.
  bool energy_window = false;
  /// How long states are integrated before they count as initial ones.
  double warm_up = 0;
};

InitialStates read_initial(const Field& section, const System& system);
Json to_json(const InitialStates& initial, const System& system);

/// The same start, where the states that `given` marks have their values from elsewhere. Formulas follow
/// them. Those values are concentrations where `concentrations` says so.
InitialStates with_given(InitialStates initial, const System& system, const std::vector<bool>& given,
                         const std::vector<bool>& concentrations);

/// As `[S]`, or empty if the system defines no such thing for that state.
std::string concentration_name(const System& system, const std::string& state);

/// One for each of the states and then the varying parameters; a constant where something else gives the
/// value.
std::vector<Distribution> input_distributions(const InitialStates& initial, const System& system);

}  // namespace neurvec::detail

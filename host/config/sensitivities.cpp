#include <algorithm>
#include <set>
#include <unordered_map>

#include <neurvec/host/config/sensitivities.hpp>
#include <neurvec/host/expr/linearization.hpp>
#include <neurvec/host/expr/substitution.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

/// Differentiates the initial states' formulas. Its results read the states that those have given.
class InitialDerivatives {
 public:
  InitialDerivatives(InitialStates initial, const System& system, Graph& graph)
      : initial_(std::move(initial)),
        system_(system),
        graph_(graph),
        linearization_(initial_.graph, initial_.nodes),
        definitions_(system.equations.graph, graph),
        formulas_(initial_.graph, graph, [this](int state) { return given_value(state); }) {}

  /// The amount of a state, or its concentration if it is given as that.
  int given_value(int state) {
    return initial_.concentrations[state]
               ? definitions_(system_.equations.scope.at(concentration_name(system_, system_.states[state])))
               : graph_.input(Operator::state, state);
  }

  std::map<int, int> by(std::optional<int> parameter, std::optional<int> state) {
    std::map<int, int> derivatives;
    if (initial_.nodes.empty() && state) derivatives[*state] = graph_.constant(1);
    Tangent tangent(linearization_, [&](const Node& leaf) -> std::optional<Term> {
      const bool seeded = leaf.op == Operator::state
                              ? leaf.index == state
                              : leaf.op == Operator::parameter && leaf.index == parameter;
      return seeded ? std::optional(Term{initial_.graph, initial_.graph.constant(1)}) : std::nullopt;
    });
    for (int i = 0; i < std::ssize(initial_.nodes); ++i) {
      if (const Term derivative = tangent.or_nan(initial_.nodes[i]); !derivative.is(0))
        derivatives[i] = formulas_(derivative.id);
    }
    return derivatives;
  }

 private:
  InitialStates initial_;
  const System& system_;
  Graph& graph_;
  Linearization linearization_;
  Import definitions_;
  Import formulas_;
};

}  // namespace

std::vector<std::string> read_directions(const Field& list, const System& system) {
  if (!list) return {};
  if (system.spectral())
    fail_input("{}: {} has no fused kernel to carry derivatives in. Remove the key", list.path(),
               system.name());
  std::vector<std::string> known = system.own_states();
  for (const auto& [name, text] : system.equations.definition_texts) {
    if (name.starts_with('[') && std::ranges::count(system.states, name.substr(1, name.size() - 2)) > 0)
      known.push_back(name);
  }
  for (const Parameter& parameter : system.parameters) {
    if (!parameter.hidden && parameter.name != System::placeholder) known.push_back(parameter.name);
  }
  std::unordered_map<std::string, int> positions;
  for (int i = 0; i < std::ssize(known); ++i) positions.emplace(known[i], i);

  std::vector<std::string> names;
  std::set<int> listed_already;
  for (const Field& item : list.is_text() ? std::vector{list} : list.items()) {
    const std::string text = item.text();
    const std::optional<int> position = positions.contains(text) ? positions[text] : find_name(known, text);
    if (!position) {
      fail_input("{}: {} is no parameter or state. {}", item.path(), in_quotes(text),
                 system.definitions().contains(text) ? "It is a definition: list the parameters that it reads"
                                                     : suggestion(known, text));
    }
    const std::string& name = names.emplace_back(known[*position]);
    if (!listed_already.insert(*position).second)
      fail_input("{}: {} is listed twice. Keep one", item.path(), in_quotes(name));
  }
  return names;
}

Sensitivities sensitivities_by(const std::vector<std::string>& names, const System& system,
                               const InitialStates& initial) {
  Sensitivities found{.directions = {}, .graph = system.equations.graph.tables_only()};
  InitialDerivatives usual(initial, system, found.graph);
  std::unordered_map<std::string, int> parameters;
  for (int i = 0; i < std::ssize(system.parameters); ++i) parameters.emplace(system.parameters[i].name, i);
  for (const std::string& name : names) {
    Direction& direction = found.directions.emplace_back(Direction{.name = name});
    if (parameters.contains(name)) direction.parameter = parameters[name];
    const bool concentration = name.starts_with('[');
    const auto state = static_cast<int>(
        std::ranges::find(system.states, concentration ? name.substr(1, name.size() - 2) : name) -
        system.states.begin());
    if (state == system.dimension()) {
      if (!system.parameters[parameters.at(name)].formula.empty()) {
        fail_input(
            "there is no derivative by {}, whose value is a formula. List the parameters that it reads, or "
            "give it a number",
            name);
      }
      direction.value = found.graph.input(Operator::parameter, parameters.at(name));
      direction.initial = usual.by(direction.parameter, std::nullopt);
      continue;
    }
    // The other formulas follow the state, and its own formula is left out.
    std::optional<InitialDerivatives> freed;
    if (!initial.formulas[state].empty() || initial.concentrations[state] != concentration) {
      std::vector<bool> given(system.dimension());
      given[state] = true;
      freed.emplace(with_given(initial, system, given, std::vector(given.size(), concentration)), system,
                    found.graph);
    }
    InitialDerivatives& derivatives = freed ? *freed : usual;
    direction.value = derivatives.given_value(state);
    direction.initial = derivatives.by(direction.parameter, state);
  }
  return found;
}

}  // namespace neurvec::detail

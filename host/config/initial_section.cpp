#include <algorithm>
#include <nlohmann/json.hpp>

#include <neurvec/host/config/initial_section.hpp>
#include <neurvec/host/config/names.hpp>
#include <neurvec/host/problem/descriptor.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

void parse_formulas(InitialStates& initial, const System& system, const std::vector<bool>& given) {
  initial.nodes.clear();
  Formulas wanted;
  Formulas others = system.parameter_formulas();
  for (int state = 0; state < system.dimension(); ++state) {
    const std::string& name = system.states[state];
    if (!initial.formulas[state].empty())
      wanted.emplace(name, others.contains(name)
                               ? others.at(name)
                               : Formula{printable("initial." + name), initial.formulas[state]});
    others.erase(name);
  }
  if (wanted.empty()) return;
  others.merge(system.definitions());
  initial.graph = system.equations.graph.tables_only();
  Scope scope = make_scope(initial.graph, system.states, system.parameter_names());
  for (int state = 0; state < std::ssize(given); ++state) {
    if (given[state]) scope[system.states[state]] = initial.graph.input(Operator::state, state);
  }
  define(wanted, scope, initial.graph, others);
  for (const std::string& state : system.states) initial.nodes.push_back(scope[state]);
}

/// What is no state is refused by name, unless it is a state in another letter case.
void require_states(const Field& section, const System& system) {
  const Formulas definitions = system.definitions();
  const std::vector<std::string> parameters = system.parameter_names();
  const std::vector<std::string> states = system.own_states();
  for (const auto& [name, member] : section.members()) {
    if (system.builtin() || find_name(states, name)) continue;
    if (definitions.contains(name))
      fail_input("{}: {} is a definition, which follows from the states. Give those", member.path(), name);
    if (const std::optional<int> parameter = find_name(parameters, name))
      fail_input("{}: {} starts at its value in system.parameters. Give it there", member.path(),
                 parameters[*parameter]);
  }
}

}  // namespace

InitialStates read_initial(const Field& section, const System& system) {
  require_states(section, system);
  InitialStates initial;
  const Descriptor& descriptor = *system.descriptor;
  std::vector<std::string> keys = system.states;
  if (descriptor.energy_window) keys.emplace_back("energy_window");
  if (descriptor.warm_up) keys.emplace_back("warm_up");
  const std::vector<Field> fields = match_names(section, keys, system.size > 0);
  const auto own_states = system.dimension() - std::ssize(system.promoted);
  for (int state = 0; state < system.dimension(); ++state) {
    const Field& field = fields[state];
    std::optional<Distribution>& distribution = initial.distributions.emplace_back();
    std::string& formula = initial.formulas.emplace_back();
    if (state >= own_states) {
      formula = system.parameters[system.promoted[state - own_states]].formula;
    } else if (field.is_text()) {
      formula = field.text();
      if (trimmed(formula).empty()) field.fail_expecting("a number, a distribution or a formula");
    } else if (field || system.builtin()) {
      distribution = field ? field.distribution() : descriptor.initial(system, state);
    }
  }
  // A user who gives every state gets exactly those.
  const bool any_default = std::any_of(fields.begin(), fields.begin() + system.dimension(),
                                       [](const Field& field) { return !field; });
  if (descriptor.energy_window) {
    initial.energy_window = any_default;
    fields[system.dimension()].read(initial.energy_window);
  }
  if (descriptor.warm_up) {
    initial.warm_up = any_default ? descriptor.warm_up->duration : 0;
    fields.back().read(initial.warm_up, Sign::not_negative);
    if (initial.warm_up > 1e6) fields.back().fail_expecting("at most the limit of 1e6");
  }
  parse_formulas(initial, system, {});
  if (initial.energy_window && !initial.nodes.empty())
    fail_input(
        "initial: a formula cannot be combined with the energy window. Set initial.energy_window to false");
  return initial;
}

InitialStates with_given(InitialStates initial, const System& system, const std::vector<bool>& given) {
  initial.energy_window = false;
  initial.warm_up = 0;
  for (int state = 0; state < system.dimension(); ++state) {
    if (!given[state]) continue;
    initial.distributions[state] = Distribution{};
    initial.formulas[state].clear();
  }
  parse_formulas(initial, system, given);
  return initial;
}

Json to_json(const InitialStates& initial, const System& system) {
  Json section = Json::object();
  for (int state = 0; state < system.dimension() - std::ssize(system.promoted); ++state) {
    if (const std::optional<Distribution>& distribution = initial.distributions[state])
      section[system.states[state]] = to_json(*distribution);
    if (!initial.formulas[state].empty()) section[system.states[state]] = initial.formulas[state];
  }
  if (system.descriptor->energy_window) section["energy_window"] = initial.energy_window;
  if (system.descriptor->warm_up) section["warm_up"] = initial.warm_up;
  return section;
}

std::vector<Distribution> input_distributions(const InitialStates& initial, const System& system) {
  std::vector<Distribution> distributions;
  distributions.reserve(system.inputs());
  for (const std::optional<Distribution>& given : initial.distributions)
    distributions.push_back(given.value_or(Distribution{}));
  for (const int position : system.varying()) distributions.push_back(system.parameters[position].value);
  return distributions;
}

}  // namespace neurvec::detail

#include <algorithm>
#include <nlohmann/json.hpp>
#include <set>

#include <neurvec/host/config/distributions.hpp>
#include <neurvec/host/config/initial_section.hpp>
#include <neurvec/host/config/names.hpp>
#include <neurvec/host/expr/forms.hpp>
#include <neurvec/host/expr/substitution.hpp>
#include <neurvec/host/problem/descriptor.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

/// A name for the formula of a concentration, which no expression can spell.
std::string formula_name(const std::string& concentration) {
  return "initial " + concentration;
}

/// Puts each amount in the place of a state that is given by its concentration. So far, such a state's node
/// is its input, which holds the concentration unless that has a formula.
void convert_concentrations(InitialStates& initial, const System& system, const Scope& scope) {
  Graph& graph = initial.graph;
  std::set<int> converting;
  Substitution amounts(graph, [&](int id) -> std::optional<int> {
    const int state = graph.nodes()[id].index;
    if (graph.op(id) != Operator::state || !initial.concentrations[state]) return std::nullopt;
    const std::string name = concentration_name(system, system.states[state]);
    const int concentration = scope.at(name);
    const int per_amount = Substitution(graph, id, graph.constant(1))(concentration);
    const Fraction product = fraction_of(graph, concentration);
    const auto reads_state = [&](int factor) { return std::ranges::count(graph.subgraph({factor}), id) > 0; };
    if (std::ranges::count(product.sides[0], id) != 1 ||
        std::ranges::count_if(product.sides[0], reads_state) != 1 ||
        std::ranges::any_of(product.sides[1], reads_state) || !converting.insert(state).second) {
      fail_input(
          "initial: {} is no multiple of the state {}, or its volume depends on that. Give the state itself",
          name, system.states[state]);
    }
    const std::string& formula = initial.formulas[state];
    const int value = formula.empty() ? id : amounts(scope.at(formula_name(name)));
    return graph.apply(Operator::divide, value, amounts(per_amount));
  });
  for (int& node : initial.nodes) node = amounts(node);
}

void parse_formulas(InitialStates& initial, const System& system, const std::vector<bool>& given) {
  initial.nodes.clear();
  Formulas wanted;
  Formulas others = system.parameter_formulas();
  const Formulas definitions = system.definitions();
  for (int state = 0; state < system.dimension(); ++state) {
    const std::string& name = system.states[state];
    const std::string key = initial.concentrations[state] ? concentration_name(system, name) : name;
    if (initial.concentrations[state]) wanted.emplace(key, definitions.at(key));
    if (!initial.formulas[state].empty())
      wanted.emplace(initial.concentrations[state] ? formula_name(key) : name,
                     others.contains(name) ? others.at(name)
                                           : Formula{printable("initial." + key), initial.formulas[state]});
    others.erase(name);
  }
  if (wanted.empty()) return;
  for (const auto& definition : definitions) {
    if (!wanted.contains(definition.first)) others.insert(definition);
  }
  initial.graph = system.equations.graph.tables_only();
  Scope scope = make_scope(initial.graph, system.states, system.parameter_names());
  for (int state = 0; state < std::ssize(given); ++state) {
    if (given[state]) scope[system.states[state]] = initial.graph.input(Operator::state, state);
  }
  define(wanted, scope, initial.graph, others);
  for (const std::string& state : system.states) initial.nodes.push_back(scope[state]);
  if (std::ranges::count(initial.concentrations, true) > 0) convert_concentrations(initial, system, scope);
}

/// What is no state is refused by name, unless it is a state in another letter case.
void require_states(const Field& section, const System& system) {
  const Formulas definitions = system.definitions();
  const std::vector<std::string> parameters = system.parameter_names();
  const std::vector<std::string> states = system.own_states();
  for (const auto& [name, member] : section.members()) {
    if (system.builtin() || find_name(states, name)) continue;
    const bool concentration =
        name.starts_with('[') && std::ranges::count(states, name.substr(1, name.size() - 2)) > 0;
    if (definitions.contains(name) && !concentration)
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
  const bool has_brackets = std::ranges::any_of(
      section.members(), [](const auto& member) { return member.first.starts_with('['); });
  for (int state = 0; has_brackets && !system.builtin() && state < system.dimension(); ++state)
    keys.push_back(concentration_name(system, system.states[state]));
  const std::vector<Field> fields = match_names(section, keys, system.size > 0);
  const auto own_states = system.dimension() - std::ssize(system.promoted);
  for (int state = 0; state < system.dimension(); ++state) {
    const bool concentration = has_brackets && !system.builtin() && fields[system.dimension() + state];
    const Field& field = fields[concentration ? system.dimension() + state : state];
    if (concentration && fields[state])
      fail_input("{} and {} are both given. Remove one, or set it to null", fields[state].path(),
                 field.path());
    initial.concentrations.push_back(concentration);
    std::optional<Distribution>& distribution = initial.distributions.emplace_back();
    std::string& formula = initial.formulas.emplace_back();
    if (state >= own_states) {
      formula = system.parameters[system.promoted[state - own_states]].formula;
    } else if (field.is_text()) {
      formula = field.text();
      if (trimmed(formula).empty()) field.fail_expecting("a number, a distribution or a formula");
    } else if (field || system.builtin()) {
      distribution = field ? read_distribution(field) : descriptor.initial(system, state);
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

InitialStates with_given(InitialStates initial, const System& system, const std::vector<bool>& given,
                         const std::vector<bool>& concentrations) {
  initial.energy_window = false;
  initial.warm_up = 0;
  for (int state = 0; state < system.dimension(); ++state) {
    if (!given[state]) continue;
    initial.distributions[state] = Distribution{};
    initial.formulas[state].clear();
    initial.concentrations[state] = concentrations[state];
  }
  parse_formulas(initial, system, given);
  return initial;
}

std::string concentration_name(const System& system, const std::string& state) {
  const std::string name = "[" + state + "]";
  const auto& definitions = system.equations.definition_texts;
  return std::ranges::any_of(definitions, [&](const auto& definition) { return definition.first == name; })
             ? name
             : "";
}

Json to_json(const InitialStates& initial, const System& system) {
  Json section = Json::object();
  for (int state = 0; state < system.dimension() - std::ssize(system.promoted); ++state) {
    const std::string& name = system.states[state];
    const std::string key = initial.concentrations[state] ? concentration_name(system, name) : name;
    if (const std::optional<Distribution>& distribution = initial.distributions[state])
      section[key] = to_json(*distribution);
    if (!initial.formulas[state].empty()) section[key] = initial.formulas[state];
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

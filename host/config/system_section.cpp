#include <algorithm>
#include <nlohmann/json.hpp>
#include <set>

#include <neurvec/host/config/events.hpp>
#include <neurvec/host/config/names.hpp>
#include <neurvec/host/config/system_section.hpp>
#include <neurvec/host/config/tables.hpp>
#include <neurvec/host/hybrid/landmarks.hpp>
#include <neurvec/host/hybrid/switches.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>
#include <neurvec/host/system/descriptor.hpp>
#include <neurvec/host/system/parser.hpp>

namespace neurvec::detail {
namespace {

std::string stem_of(const std::string& name) {
  return name.substr(0, name.find_last_not_of("0123456789") + 1);
}

/// Pairs each of `names` with its field, which is absent if the section does not give it. With `by_stem`, the
/// key "q" stands for q1, q2 and so on, and takes one value for all or a list; a name of its own overrides
/// it.
std::vector<Field> match_names(const Field& section, const std::vector<std::string>& names, bool by_stem) {
  std::vector<Field> fields(names.size(), Field(nullptr, ""));
  std::vector<bool> named(names.size());
  for (const auto& [key, member] : section.members()) {
    if (const std::optional<int> exact = find_name(names, key)) {
      if (named[*exact])
        fail_input("duplicate key {}, in another letter case. Keep one of them", in_quotes(member.path()));
      named[*exact] = true;
      fields[*exact] = member;
      continue;
    }
    std::vector<std::size_t> group;
    for (std::size_t i = 0; by_stem && i < names.size(); ++i) {
      if (stem_of(names[i]) == lower_case(key)) group.push_back(i);
    }
    if (group.empty()) fail_input("unknown key {}. {}", in_quotes(member.path()), suggestion(names, key));
    const std::vector<Field> values = member.is_list() ? member.items() : std::vector(group.size(), member);
    if (values.size() != group.size())
      fail_input("{} has {} values, but this size needs {}", member.path(), values.size(), group.size());
    for (std::size_t i = 0; i < group.size(); ++i) {
      if (!named[group[i]]) fields[group[i]] = values[i];
    }
  }
  return fields;
}

void read_parameter(const Field& field, System& system, int position) {
  Parameter& parameter = system.parameters[position];
  parameter.value = field.distribution();
  using Kind = Distribution::Kind;
  const bool has_upper_end = parameter.value.kind == Kind::linspace || parameter.value.kind == Kind::grid;
  if (parameter.positive && parameter.value.kind != Kind::lognormal &&
      (parameter.value.first <= 0 || (has_upper_end && parameter.value.second <= 0)))
    field.fail_expecting("positive");
  if (!field.is_number()) system.vary(position);
}

System read_builtin(const Field& section) {
  std::vector<std::string> names;
  for (const Descriptor* const descriptor : builtin_systems()) names.emplace_back(descriptor->name);
  const Descriptor& builtin = *builtin_systems()[section["name"].choice(names)];
  for (const char* const key : {"states", "equations", "definitions", "invariant", "tables", "events"}) {
    if (section[key])
      fail_input("{} cannot be given with system.name. Remove the name to use your own equations",
                 section[key].path());
  }
  if (builtin.size.counts.empty() && section["size"])
    fail_input("system.size: {} has no size. Remove the key", builtin.name);
  Index size = builtin.size.usual;
  section["size"].read(size, builtin.size.least, builtin.size.most);
  System system = make_builtin(builtin, static_cast<int>(size));
  const std::vector<Field> fields =
      match_names(section["parameters"], system.parameter_names(), builtin.parameter_lists);
  for (int i = 0; i < std::ssize(fields); ++i) {
    if (fields[i]) read_parameter(fields[i], system, i);
  }
  return system;
}

void parse_equations(const Field& section, System& system, std::set<std::string>& taken) {
  Equations& equations = system.equations;
  Scope& scope = equations.scope = make_scope(equations.graph, system.states, system.parameter_names());
  const std::vector<std::string> states = system.own_states();
  for (auto state = static_cast<int>(states.size()); state < system.dimension(); ++state)
    scope[system.states[state]] = equations.graph.input(Operator::state, state);
  std::map<std::string, Formula> definitions;
  for (const auto& [name, member] : section["definitions"].members()) {
    claim(name, member.path(), taken);
    equations.definition_texts.emplace_back(name,
                                            definitions.emplace(name, formula_in(member)).first->second.text);
  }
  define(definitions, scope, equations.graph);
  const std::vector<Field> fields = match_names(section["equations"], states, false);
  for (std::size_t state = 0; state < states.size(); ++state) {
    if (!fields[state])
      fail_input("system.equations: the equation for the state {} is missing. Add its derivative",
                 in_quotes(system.states[state]));
    const Formula formula = formula_in(fields[state]);
    equations.derivative_texts.push_back(formula.text);
    equations.derivatives.push_back(parse(formula, scope, equations.graph));
  }
  equations.derivatives.resize(system.dimension(), equations.graph.constant(0));
  std::vector<int> roots = equations.derivatives;
  if (const Field invariant = section["invariant"]) {
    equations.invariant_text = formula_in(invariant).text;
    equations.invariant = roots.emplace_back(parse(formula_in(invariant), scope, equations.graph));
  }
  equations.use_time = equations.graph.needed_by(roots)[scope["t"]];
}

void find_jumps(System& system) {
  Graph scratch = system.equations.graph;
  const Switches switches = hold_switches(scratch, system, {}, {});
  system.equations.jump = switches.jump || !system.equations.events.empty();
  system.equations.bend =
      !switches.known.empty() || !switches.cornered.empty() ||
      !turning_lookups(system.equations.graph, system, system.equations.derivatives).empty();
}

System read_equations(const Field& section, const Path& folder) {
  if (!section["states"] && !section["equations"])
    fail_input("system needs a \"name\" (see `neurvec info`), or \"states\" and \"equations\"");
  if (section["size"]) fail_input("system.size is for built-in systems. Remove the key");
  System system;
  std::set<std::string> taken;
  const std::vector<Field> states = section["states"].items();
  if (states.empty() || states.size() > max_equations)
    section["states"].fail_expecting(
        fmt::format("a list of names, from 1 to the limit of {}", max_equations));
  for (const Field& state : states) claim(system.states.emplace_back(state.text()), state.path(), taken);
  // Sorted, so that the order in which they are written does not change the kernel.
  std::vector<std::pair<std::string, Field>> parameters = section["parameters"].members();
  if (parameters.size() > max_parameters)
    fail_input("system.parameters has more than the limit of {} entries", max_parameters);
  std::sort(parameters.begin(), parameters.end(),
            [](const auto& a, const auto& b) { return a.first < b.first; });
  for (const auto& [name, member] : parameters) {
    claim(name, member.path(), taken);
    system.parameters.push_back({name, {}});
    read_parameter(member, system, static_cast<int>(system.parameters.size()) - 1);
  }
  system.equations.files = read_tables(section["tables"], folder, system.equations.graph);
  promote_parameters(section["events"], system);
  parse_equations(section, system, taken);
  read_events(section["events"], system);
  find_jumps(system);
  return system;
}

Json to_json(const Parameter& parameter) {
  const Distribution& value = parameter.value;
  return to_json(parameter.varies && value.kind == Distribution::Kind::constant
                     ? Distribution::uniform(value.first, value.first)
                     : value);
}

}  // namespace

System read_system(const Field& section, const Path& folder) {
  if (!section) section.fail_expecting(R"(an object such as {"name": "elastic_pendulum"})");
  section.allow(
      {"name", "size", "parameters", "states", "definitions", "equations", "invariant", "tables", "events"});
  return section["name"] ? read_builtin(section) : read_equations(section, folder);
}

Json to_json(const System& system) {
  Json section = system.builtin() ? Json{{"name", system.name()}} : Json{{"states", system.own_states()}};
  if (system.size > 0) section["size"] = system.size;
  Json& parameters = section["parameters"] = Json::object();
  for (const Parameter& parameter : system.parameters) {
    if (system.descriptor->parameter_lists) {
      parameters[stem_of(parameter.name)].push_back(to_json(parameter));
    } else {
      parameters[parameter.name] = to_json(parameter);
    }
  }
  const Equations& equations = system.equations;
  if (const Json tables = tables_section(equations.graph); !tables.empty()) section["tables"] = tables;
  for (const auto& [name, text] : equations.definition_texts) section["definitions"][name] = text;
  for (std::size_t i = 0; i < equations.derivative_texts.size(); ++i)
    section["equations"][system.states[i]] = equations.derivative_texts[i];
  if (equations.invariant) section["invariant"] = equations.invariant_text;
  if (!equations.events.empty()) section["events"] = Json::parse(equations.events_text);
  return section;
}

InitialStates read_initial(const Field& section, const System& system) {
  InitialStates initial;
  const Descriptor& descriptor = *system.descriptor;
  std::vector<std::string> keys = system.states;
  if (descriptor.energy_window) keys.emplace_back("energy_window");
  if (descriptor.warm_up) keys.emplace_back("warm_up");
  const std::vector<Field> fields = match_names(section, keys, system.size > 0);
  std::map<std::string, Formula> formulas;
  for (int state = 0; state < system.dimension(); ++state) {
    const Field& field = fields[state];
    if (field && state >= system.dimension() - std::ssize(system.promoted))
      fail_input("{0}: {1} starts at its value in system.parameters. Give it there", field.path(),
                 system.states[state]);
    std::optional<Distribution>& distribution = initial.distributions.emplace_back();
    initial.formulas.push_back(field.is_text() ? field.text() : "");
    if (field.is_text()) {
      formulas.emplace(system.states[state], formula_in(field));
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
  if (formulas.empty()) return initial;
  if (initial.energy_window)
    fail_input(
        "initial: a formula cannot be combined with the energy window. Set initial.energy_window to false");
  initial.graph = system.equations.graph.tables_only();
  Scope scope = make_scope(initial.graph, system.states, system.parameter_names());
  define(formulas, scope, initial.graph);
  for (const std::string& state : system.states) initial.nodes.push_back(scope[state]);
  return initial;
}

Json to_json(const InitialStates& initial, const System& system) {
  Json section = Json::object();
  for (int state = 0; state < system.dimension(); ++state) {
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

#include <algorithm>
#include <nlohmann/json.hpp>
#include <set>

#include <neurvec/host/config/distributions.hpp>
#include <neurvec/host/config/events.hpp>
#include <neurvec/host/config/names.hpp>
#include <neurvec/host/config/system_section.hpp>
#include <neurvec/host/config/tables.hpp>
#include <neurvec/host/expr/parser.hpp>
#include <neurvec/host/problem/descriptor.hpp>
#include <neurvec/host/problem/switches.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

void read_parameter(const Field& field, System& system, int position) {
  Parameter& parameter = system.parameters[position];
  if (field.is_text() && !system.builtin()) {
    parameter.formula = field.text();
    if (trimmed(parameter.formula).empty()) field.fail_expecting("a number, a distribution or a formula");
    return;
  }
  parameter.value = read_distribution(field);
  using Kind = Distribution::Kind;
  const bool has_upper_end = parameter.value.kind == Kind::linspace || parameter.value.kind == Kind::grid;
  if (parameter.positive && parameter.value.kind != Kind::lognormal &&
      (parameter.value.first <= 0 || parameter.value.least < 0 ||
       (has_upper_end && parameter.value.second <= 0)))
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

/// Binds every name. A parameter's formula sees the start of the run. If it reads only parameters it is
/// worked out once, like any other such expression, and otherwise the parameter is kept as a state.
void bind_names(std::set<int> promoted, System& system) {
  Equations& equations = system.equations;
  Graph& graph = equations.graph;
  Scope& scope = equations.scope = make_scope(graph, system.states, system.parameter_names());
  const Formulas definitions = system.definitions();
  define(system.parameter_formulas(), scope, graph, definitions);
  for (int i = 0; i < std::ssize(system.parameters); ++i) {
    if (graph.nodes()[scope[system.parameters[i].name]].dynamic) promoted.insert(i);
  }
  if (system.states.empty() && promoted.empty()) {
    promoted.insert(static_cast<int>(system.parameters.size()));
    system.parameters.push_back({std::string(System::placeholder), {}});
  }
  for (const int parameter : promoted) {
    const std::string& name = system.parameters[parameter].name;
    const int node = graph.input(Operator::state, system.dimension());
    if (name != System::placeholder) scope[name] = node;
    system.states.push_back(name);
    system.promoted.push_back(parameter);
  }
  define(definitions, scope, graph);
}

void parse_equations(const Field& section, System& system, std::set<std::string>& taken) {
  Equations& equations = system.equations;
  for (const auto& [name, member] : section["definitions"].members()) {
    claim(name, member.path(), taken);
    equations.definition_texts.emplace_back(name, formula_in(member).text);
  }
  bind_names(parameters_set_by(section["events"], system), system);
  Scope& scope = equations.scope;
  const std::vector<std::string> states = system.own_states();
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
  Equations& equations = system.equations;
  equations.jump = switches.timed_jump || !equations.events.empty() || system.data_rows() > 0;
  equations.state_switches = std::ranges::any_of(switches.located, &LocatedSwitch::jumps);
  equations.bend = !switches.known.empty() || !switches.located.empty();
}

System read_equations(const Field& section, const Path& folder) {
  if (!section["states"] && !section["equations"])
    fail_input("system needs a \"name\" (see `neurvec info`), or \"states\" and \"equations\"");
  if (section["size"]) fail_input("system.size is for built-in systems. Remove the key");
  System system;
  std::set<std::string> taken;
  const std::vector<Field> states = section["states"].items();
  if (states.size() > max_equations)
    section["states"].fail_expecting(fmt::format("a list of names, up to the limit of {}", max_equations));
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
  read_tables(section["tables"], folder, system);
  parse_equations(section, system, taken);
  read_events(section["events"], system);
  find_jumps(system);
  system.equations.guarded = true;
  return system;
}

Json to_json(const Parameter& parameter) {
  if (!parameter.formula.empty()) return parameter.formula;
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
    } else if (parameter.name != System::placeholder && !parameter.hidden) {
      parameters[parameter.name] = to_json(parameter);
    }
  }
  const Equations& equations = system.equations;
  if (const Json tables = tables_section(equations); !tables.empty()) section["tables"] = tables;
  for (const auto& [name, text] : equations.definition_texts) section["definitions"][name] = text;
  for (std::size_t i = 0; i < equations.derivative_texts.size(); ++i)
    section["equations"][system.states[i]] = equations.derivative_texts[i];
  if (equations.invariant) section["invariant"] = equations.invariant_text;
  if (!equations.events.empty()) section["events"] = Json::parse(equations.events_text);
  return section;
}

}  // namespace neurvec::detail

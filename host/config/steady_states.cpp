#include <neurvec/host/config/steady_states.hpp>

#include <algorithm>

#include <neurvec/host/config/names.hpp>
#include <neurvec/host/files/json.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

void require_adaptive_system(const System& system) {
  if (system.spectral())
    fail_input("{} has no adaptive steps to find a steady state with. Give it a long duration",
               system.name());
}

}  // namespace

std::optional<Equilibration> read_equilibration(const Field& field, System& system, double start) {
  if (!field || field.json() == false) return std::nullopt;
  require_adaptive_system(system);
  Equilibration equilibration{.time = start};
  if (field.json() == true) return equilibration;
  if (!field.json().is_object())
    field.fail_expecting(R"(true, or {"parameters": {...}} with their values meanwhile)");
  Equations& equations = system.equations;
  if (system.builtin())
    equations.scope = make_scope(equations.graph, system.states, system.parameter_names());
  const std::vector<Field> values =
      match_names(field.allow({"parameters"})["parameters"], system.parameter_names(), false);
  for (std::size_t i = 0; i < values.size(); ++i) {
    if (!values[i]) continue;
    const Parameter& parameter = system.parameters[i];
    if (!parameter.formula.empty())
      fail_input("{}: {} is a formula. Give values to the parameters that it reads", values[i].path(),
                 parameter.name);
    equilibration.texts[parameter.name] = formula_in(values[i]).text;
    equilibration.values[equations.scope.at(parameter.name)] = parse_constant(values[i], equations);
  }
  return equilibration;
}

Json to_json(const Equilibration& equilibration) {
  return equilibration.texts.empty() ? Json(true) : Json{{"parameters", equilibration.texts}};
}

void check_endless_run(const System& system, const Readout& readout, const Method& method) {
  require_adaptive_system(system);
  if (!method.adaptive())
    fail_input(
        "a last time of infinity needs adaptive steps. Set solver.scheme to auto, and leave out solver.step");
  if (std::ranges::any_of(system.equations.events, &Event::stops)) return;
  for (const Summary& summary : readout.summaries) {
    if (summary.kind == Summary::Kind::mean && !summary.to)
      fail_input(R"(simulate.summaries: {} is a mean over a time without end. Give it a "to")",
                 in_quotes(summary.name));
  }
}

}  // namespace neurvec::detail

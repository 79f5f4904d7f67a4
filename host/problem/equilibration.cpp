#include <neurvec/host/problem/equilibration.hpp>

#include <neurvec/host/expr/substitution.hpp>
#include <neurvec/host/problem/descriptor.hpp>

namespace neurvec::detail {

System equilibrating_system(System system) {
  if (system.builtin()) system = as_equations(std::move(system));
  const Equilibration settings = std::exchange(system.equilibration, {}).value_or(Equilibration{});
  Equations& equations = system.equations;
  Graph& graph = equations.graph;
  Substitution held(graph, [&](int id) -> std::optional<int> {
    if (graph.op(id) == Operator::time) return graph.constant(settings.time);
    return settings.values.contains(id) ? std::optional(settings.values.at(id)) : std::nullopt;
  });
  for (int& slope : equations.derivatives) slope = held(slope);
  std::erase_if(equations.events,
                [](const Event& event) { return !event.condition || event.assignments.empty(); });
  for (Event& event : equations.events) {
    event.condition = held(event.condition.value_or(0));
    for (auto& [state, value] : event.assignments) value = held(value);
    event.stops = event.at_start = false;
  }
  system.readout = {};
  system.records = nullptr;
  // The run takes the tangents over as they are.
  if (system.tangents) {
    system.tangents->reported = true;
    for (TangentPlan::Seeds& seeds : system.tangents->seeds) seeds.scale = graph.constant(1);
  }
  system.logging = {};
  system.resumes = false;
  system.settles = system.equilibrating = true;
  return system;
}

}  // namespace neurvec::detail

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
    if (graph.op(id) == Operator::time && settings.time) return graph.constant(*settings.time);
    return settings.values.contains(id) ? std::optional(settings.values.at(id)) : std::nullopt;
  });
  for (int& slope : equations.derivatives) slope = held(slope);
  std::erase_if(equations.events,
                [](const Event& event) { return !event.condition || event.assignments.empty(); });
  for (Event& event : equations.events) {
    event.condition = held(event.condition.value_or(0));
    for (auto& [state, value] : event.assignments) value = held(value);
    event.stops = false;
    event.at_start = event.at_start && settings.fires_at_start;
  }
  system.readout = {};
  system.records = nullptr;
  // The run takes the tangents over as they are.
  if (system.tangents) {
    system.tangents->reported = true;
    for (TangentPlan::Seeds& seeds : system.tangents->seeds) seeds.scale = graph.constant(1);
  }
  system.logging = {};
  system.settles = system.equilibrating = true;
  return system;
}

bool is_own_equilibration(const System& system) {
  const Equations& equations = system.equations;
  if (equations.jump || system.records || system.equilibration || system.logging ||
      !system.readout.summaries.empty())
    return false;
  std::vector<int> roots = equations.derivatives;
  for (const Output& output : system.readout.outputs) roots.push_back(output.node);
  const std::vector<bool> needed = equations.graph.needed_by(roots);
  for (int id = 0; id < std::ssize(needed); ++id) {
    if (needed[id] && equations.graph.op(id) == Operator::time) return false;
  }
  return true;
}

}  // namespace neurvec::detail

#include <neurvec/host/fit/small_values.hpp>

#include <set>

namespace neurvec::detail::fitting {
namespace {

/// With the outputs at 0 and the parameters at 1, the likelihood of such a measurement has a pole.
std::set<int> relative_outputs(const Problem& problem) {
  const Graph& graph = problem.graph;
  std::vector<double> values(graph.nodes().size());
  std::map<std::pair<int, int>, std::vector<int>> subgraphs;
  std::set<int> outputs;
  for (const Measurement& each : problem.measurements) {
    std::vector<int>& nodes = subgraphs[{each.prediction, each.noise}];
    if (nodes.empty()) nodes = graph.subgraph({each.prediction, each.noise});
    for (const int id : nodes) {
      const Node& node = graph.nodes()[id];
      values[id] = node.op == Operator::argument ? each.arguments[node.index]
                                                 : (node.op == Operator::parameter ? 1 : node.value);
    }
    graph.evaluate_nodes(nodes, values);
    const bool linear = problem.observables[each.observable].scale == Scale::lin;
    if (values[each.noise] > 0 && (linear || values[each.prediction] > 0)) continue;
    for (const int id : nodes) {
      if (graph.op(id) == Operator::state) outputs.insert(graph.nodes()[id].index);
    }
  }
  return outputs;
}

}  // namespace

std::vector<std::vector<int>> relative_states(const Problem& problem) {
  const Graph& graph = problem.system.equations.graph;
  std::set<std::vector<int>> sets;
  for (const int output : relative_outputs(problem)) {
    std::vector<int> states = graph.states_read_by({problem.system.readout.outputs[output].node});
    if (!states.empty()) sets.insert(std::move(states));
  }
  return {sets.begin(), sets.end()};
}

}  // namespace neurvec::detail::fitting

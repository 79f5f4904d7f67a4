#include <algorithm>

#include <neurvec/host/expr/linearization.hpp>
#include <neurvec/host/problem/descriptor.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/surrogate/run_tangents.hpp>

namespace neurvec::detail {
namespace {

/// By row of the inputs, the node of its derivative, wherever that is not 0.
std::map<int, int> input_tangents(const System& system, const Direction& direction, Graph& graph) {
  std::map<int, int> tangents = direction.initial;
  const std::vector<int> varying = system.varying();
  if (const auto place = std::ranges::find(varying, direction.parameter.value_or(-1)); place != varying.end())
    tangents[system.dimension() + static_cast<int>(place - varying.begin())] = graph.constant(1);
  return tangents;
}

}  // namespace

void require_run_tangents(const System& system, const Solver& solver) {
  const RunCorrector& corrector = *solver.run;
  if (solver.states_given && std::ranges::any_of(corrector.initial.formulas,
                                                 [](const std::string& text) { return !text.empty(); })) {
    fail_input(
        "the model's derivatives follow the formulas of its initial states, and these are given. Leave them "
        "out, or run without the model");
  }
  Graph graph = system.sensitivities->graph;
  for (const Direction& direction : system.sensitivities->directions) {
    const std::map<int, int> moved = input_tangents(system, direction, graph);
    const auto moves = [&](const RunAxis& axis) { return moved.contains(axis.row); };
    const auto constants = corrector.axes.begin() + corrector.features;
    if ((direction.parameter && !system.parameters[*direction.parameter].varies) ||
        std::none_of(corrector.axes.begin(), constants, moves) ||
        std::any_of(constants, corrector.axes.end(), moves)) {
      fail_input(
          "{0} did not vary by itself when the model was trained, so that has no derivative by it. Train one "
          "in which {0} is drawn, or run without the model",
          direction.name);
    }
  }
}

System variational_system(System system) {
  if (system.builtin()) system = as_equations(std::move(system));
  const std::shared_ptr<const Sensitivities> wanted = std::exchange(system.sensitivities, nullptr);
  Graph& graph = system.equations.graph;
  const std::vector<int> slopes = system.equations.derivatives;
  Linearization linearization(graph, slopes);
  for (const Direction& direction : wanted->directions) {
    const int first = system.dimension();
    Tangent tangent(linearization, [&](const Node& leaf) -> std::optional<Term> {
      if (leaf.op == Operator::state) return Term{graph, graph.input(Operator::state, first + leaf.index)};
      const bool seeded = leaf.op == Operator::parameter && leaf.index == direction.parameter;
      return seeded ? std::optional(Term{graph, graph.constant(1)}) : std::nullopt;
    });
    for (std::size_t state = 0; state < slopes.size(); ++state) {
      system.equations.derivatives.push_back(tangent.or_nan(slopes[state]).id);
      system.states.push_back(system.states[state] + "'");
    }
  }
  system.promoted.clear();
  system.equations.guarded = false;
  system.equations.code_cache = nullptr;
  return system;
}

RunTangents::RunTangents(const System& system, const RunCorrector& corrector)
    : graph(system.sensitivities->graph) {
  const auto row = [&](int index) { return Term{graph, graph.input(Operator::state, index)}; };
  const std::vector<double> lines = corrector.feature_lines();
  for (int state = 0; state < system.dimension(); ++state) inputs.push_back(row(state).id);
  for (const Direction& direction : system.sensitivities->directions) {
    const std::map<int, int> moved = input_tangents(system, direction, graph);
    const auto tangent = [&](int index) {
      return Term{graph, moved.contains(index) ? moved.at(index) : graph.constant(0)};
    };
    for (int state = 0; state < system.dimension(); ++state) inputs.push_back(tangent(state).id);
    for (Index i = 0; i < corrector.features; ++i) {
      const RunAxis& axis = corrector.axes[i];
      features.push_back(
          (lines[2 * i] * (axis.logarithmic ? tangent(axis.row) / row(axis.row) : tangent(axis.row))).id);
    }
  }
  for (int index = system.dimension(); index < system.inputs(); ++index) inputs.push_back(row(index).id);
}

}  // namespace neurvec::detail

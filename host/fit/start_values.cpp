#include <neurvec/host/fit/start_values.hpp>

#include <algorithm>

#include <neurvec/host/expr/substitution.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail::fitting {
namespace {

/// Of initial formulas that each read the next.
constexpr int max_chain = 1000;

}  // namespace

std::map<std::string, Target> targets_of(const System& system) {
  std::map<std::string, Target> targets;
  const std::vector<std::string> states = system.own_states();
  for (int i = 0; i < std::ssize(states); ++i) {
    targets[states[i]] = {Target::Kind::state, i};
    if (const std::string name = "[" + states[i] + "]"; system.equations.scope.contains(name))
      targets.try_emplace(name, Target{Target::Kind::concentration, i});
  }
  for (int i = 0; i < std::ssize(system.parameters); ++i) {
    if (!system.parameters[i].hidden) targets[system.parameters[i].name] = {Target::Kind::parameter, i};
  }
  return targets;
}

Defaults::Defaults(System& system, const InitialStates& initial, const Formulas& formulas) {
  Graph& graph = system.equations.graph;
  const Scope& scope = system.equations.scope;
  const auto add = [&](const Target& target, const Distribution& value) {
    if (value.kind == Distribution::Kind::constant) nodes[target] = graph.constant(value.first);
  };
  for (int i = 0; i < std::ssize(system.parameters); ++i) {
    const auto formula = formulas.find(system.parameters[i].name);
    if (formula != formulas.end()) {
      nodes[{Target::Kind::parameter, i}] = parse(formula->second, scope, graph);
    } else {
      add({Target::Kind::parameter, i}, system.parameters[i].value);
    }
  }
  const auto own_states = system.dimension() - std::ssize(system.promoted);
  for (int i = 0; i < system.dimension(); ++i) {
    const Target target{initial.concentrations[i] ? Target::Kind::concentration : Target::Kind::state, i};
    if (!initial.formulas[i].empty()) {
      nodes[target] = parse({printable("initial." + system.states[i]), initial.formulas[i]}, scope, graph);
    } else if (i >= own_states) {
      nodes[target] = graph.input(Operator::parameter, system.promoted[i - own_states]);
    } else if (const std::optional<Distribution>& given = initial.distributions[i]) {
      add(target, *given);
    }
    if (const auto named = scope.find("[" + system.states[i] + "]"); named != scope.end())
      per_amount[i] = Substitution(graph, graph.input(Operator::state, i), graph.constant(1))(named->second);
  }
}

StartValues StartValues::with(const Targets& changes) {
  Targets given = given_;
  for (const auto& [target, node] : changes) {
    if (target.kind != Target::Kind::parameter) {
      given.erase({Target::Kind::state, target.index});
      given.erase({Target::Kind::concentration, target.index});
    }
    given[target] = value_of(node);
  }
  return {*system_, *defaults_, *graph_, std::move(given), time_};
}

int StartValues::value_of(int node) {
  const Graph& from = system_->equations.graph;
  const auto given = [&](int id) -> std::optional<int> {
    const Node& leaf = from.nodes()[id];
    if (leaf.op == Operator::parameter) return parameter(leaf.index);
    if (leaf.op == Operator::state) return state(leaf.index);
    if (leaf.operands[0] >= 0) return std::nullopt;
    return graph_->constant(leaf.op == Operator::time ? time_ : leaf.value);
  };
  if (++depth_ > max_chain)
    fail_input("the initial formulas form a chain of more than the limit of {}. Write some of them out",
               max_chain);
  const int value = fold_graph(from, node, values_, given, [&](int id, int first, int second) {
    const Node& own = from.nodes()[id];
    return graph_->apply(own.op, first, own.operands[1] < 0 ? -1 : second, own.index);
  });
  --depth_;
  return value;
}

std::optional<int> StartValues::find(const Target& target) {
  const auto usual = defaults_->nodes.find(target);
  return usual == defaults_->nodes.end() ? std::nullopt : std::optional(value_of(usual->second));
}

int StartValues::parameter(int position) {
  const Target target{Target::Kind::parameter, position};
  if (given_.contains(target)) return given_.at(target);
  if (const std::optional<int> usual = find(target)) return *usual;
  fail_input(
      "the parameter {} is drawn from a distribution, and a fit needs its value. Give it a number, or add it "
      "to fit.estimate",
      system_->parameters[position].name);
}

int StartValues::state(int position) {
  const Target amount{Target::Kind::state, position};
  const Target per_volume{Target::Kind::concentration, position};
  if (given_.contains(amount)) return given_.at(amount);
  if (const std::optional<int> value = given_.contains(per_volume) ? given_.at(per_volume) : find(per_volume))
    return graph_->apply(Operator::divide, *value, value_of(defaults_->per_amount.at(position)));
  if (const std::optional<int> usual = find(amount)) return *usual;
  fail_input(
      "the state {} has no single initial value. Give it a number or a formula in `initial`, or add it to "
      "fit.estimate",
      system_->states[position]);
}

}  // namespace neurvec::detail::fitting

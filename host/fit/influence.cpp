#include <neurvec/host/fit/influence.hpp>

#include <algorithm>
#include <map>
#include <set>

namespace neurvec::detail::fitting {
namespace {

using Marks = std::vector<bool>;

/// A node is *live* unless it is 0 throughout a run, whatever the values of the inputs that are not 0.
class Structure {
 public:
  explicit Structure(const System& system)
      : system_(system),
        graph_(system.equations.graph),
        users_(graph_.nodes().size()),
        rows_(graph_.nodes().size(), -1),
        events_(roots_of_events(system.equations)) {
    const std::vector<int> varying = system.varying();
    inputs_ = system.dimension() + static_cast<int>(varying.size());
    leaves_.assign(system.dimension(), -1);
    for (int id = 0; id < std::ssize(users_); ++id) {
      const Node& node = graph_.nodes()[id];
      for (const int operand : node.operands) {
        if (operand >= 0) users_[operand].push_back(id);
      }
      if (node.op == Operator::state) leaves_[rows_[id] = node.index] = id;
      if (node.op == Operator::parameter && system.parameters[node.index].varies)
        rows_[id] =
            system.dimension() + static_cast<int>(std::ranges::find(varying, node.index) - varying.begin());
    }
    const auto feed = [&](int state, int node) {
      if (leaves_[state] >= 0) users_[node].push_back(leaves_[state]);
    };
    for (int state = 0; state < system.dimension(); ++state) feed(state, system.equations.derivatives[state]);
    for (const Event& event : system.equations.events) {
      for (const auto& [state, value] : event.assignments) feed(state, value);
    }
  }

  int leaf_of(int state) const { return leaves_[state]; }

  /// `nonzero` is by row of the inputs. Records may change any of those.
  Marks live_nodes(const Marks& nonzero) const {
    Marks live(users_.size());
    std::vector<int> pending;
    for (int id = 0; id < std::ssize(live); ++id) {
      live[id] = rows_[id] >= 0 ? nonzero[rows_[id]] || system_.records != nullptr : is_live(id, live);
      if (live[id]) pending.push_back(id);
    }
    while (!pending.empty()) {
      const int id = pending.back();
      pending.pop_back();
      for (const int user : users_[id]) {
        if (live[user] || (rows_[user] < 0 && !is_live(user, live))) continue;
        live[user] = true;
        pending.push_back(user);
      }
    }
    return live;
  }

  /// By row, the inputs that reach those nodes or any event through live ones; and last, whether the time
  /// does.
  Marks inputs_reaching(std::vector<int> pending, const Marks& live) const {
    pending.insert(pending.end(), events_.begin(), events_.end());
    Marks reached(inputs_ + 1);
    for (Marks open = live; !pending.empty();) {
      const int id = pending.back();
      pending.pop_back();
      if (id < 0 || !open[id]) continue;
      open[id] = false;
      const Node& node = graph_.nodes()[id];
      if (rows_[id] >= 0 || node.op == Operator::time) reached[rows_[id] >= 0 ? rows_[id] : inputs_] = true;
      if (node.op == Operator::state) pending.push_back(system_.equations.derivatives[node.index]);
      pending.insert(pending.end(), node.operands.begin(), node.operands.end());
    }
    return reached;
  }

 private:
  bool is_live(int id, const Marks& live) const {
    using enum Operator;
    const Node& node = graph_.nodes()[id];
    const auto [x, y] = node.operands;
    if (node.op == constant) return node.value != 0;
    if (node.op == parameter) return system_.parameters[node.index].value.first != 0;
    if (node.op == multiply || node.op == keep_if) return live[x] && live[y];
    if (node.op == keep_unless) return live[y];
    if (node.op == add || node.op == subtract || node.op == min || node.op == max) return live[x] || live[y];
    if (node.op == pow) return live[x] || !(graph_.nodes()[y].value > 0);
    return !graph_.is(id, trait::zero_at_zero) || live[x];
  }

  const System& system_;
  const Graph& graph_;
  /// By node: those that read it, with the states that it feeds; and its row of the inputs, or -1.
  std::vector<std::vector<int>> users_;
  std::vector<int> rows_;
  std::vector<int> events_;
  /// By state, its node, or -1.
  std::vector<int> leaves_;
  int inputs_;
};

/// By experiment, the system's nodes that its measurements read.
std::vector<std::set<int>> outputs_read(const Problem& problem) {
  std::vector<std::set<int>> formulas(problem.experiments.size());
  for (const Measurement& each : problem.measurements)
    formulas[each.experiment].insert({each.prediction, each.noise});
  std::vector<std::set<int>> outputs(formulas.size());
  for (std::size_t i = 0; i < formulas.size(); ++i) {
    for (const int id : problem.graph.subgraph({formulas[i].begin(), formulas[i].end()})) {
      if (problem.graph.op(id) == Operator::state)
        outputs[i].insert(problem.system.readout.outputs[problem.graph.nodes()[id].index].node);
    }
  }
  return outputs;
}

}  // namespace

std::vector<int> roots_of_events(const Equations& equations) {
  std::vector<int> roots;
  const auto add = [&](const std::optional<int>& node) {
    if (node && *node >= 0) roots.push_back(*node);
  };
  for (const Event& event : equations.events) {
    add(event.condition);
    for (const auto& [state, value] : event.assignments) add(value);
    for (const Schedule& schedule : event.schedules) {
      add(schedule.first);
      add(schedule.every);
      add(schedule.count);
    }
  }
  return roots;
}

void find_influence(Problem& problem) {
  const Structure structure(problem.system);
  std::vector<Marks> settled;
  std::map<Marks, Marks> known;
  const auto live_in = [&](const Experiment& experiment) -> const Marks& {
    Marks nonzero;
    for (const int node : experiment.inputs) {
      const int leaf = node == Experiment::carried ? structure.leaf_of(static_cast<int>(nonzero.size())) : -1;
      nonzero.push_back(node == Experiment::carried ? leaf >= 0 && settled[experiment.preequilibration][leaf]
                                                    : !problem.graph.is_constant(node, 0));
    }
    if (!known.contains(nonzero)) known[nonzero] = structure.live_nodes(nonzero);
    return known[nonzero];
  };
  for (const Experiment& each : problem.preequilibrations) settled.push_back(live_in(each));

  const std::vector<std::set<int>> outputs = outputs_read(problem);
  std::vector<std::set<int>> carried(settled.size());
  for (std::size_t i = 0; i < outputs.size(); ++i) {
    Experiment& each = problem.experiments[i];
    each.influential = structure.inputs_reaching({outputs[i].begin(), outputs[i].end()}, live_in(each));
    for (int state = 0; state < problem.system.dimension(); ++state) {
      if (each.influential[state] && each.inputs[state] == Experiment::carried)
        carried[each.preequilibration].insert(structure.leaf_of(state));
    }
  }
  bool timed = false;
  for (std::size_t i = 0; i < settled.size(); ++i) {
    Marks& influential = problem.preequilibrations[i].influential;
    influential = structure.inputs_reaching({carried[i].begin(), carried[i].end()}, settled[i]);
    timed = timed || influential.back();
  }
  if (std::optional<Equilibration>& first = problem.system.equilibration; first && !first->time && !timed)
    first->time = 0;
}

}  // namespace neurvec::detail::fitting

#include <neurvec/host/expr/term.hpp>
#include <neurvec/host/problem/conditions.hpp>
#include <neurvec/host/problem/motion.hpp>
#include <neurvec/kernels/events/event_state.hpp>

namespace neurvec::detail {
namespace {

/// The ways in which a node's change can make a condition true.
constexpr unsigned by_rising = 1;
constexpr unsigned by_falling = 2;

bool is_junction(const Graph& graph, int id) {
  return graph.op(id) == Operator::both || graph.op(id) == Operator::either;
}

/// For each node that moves, down to the comparisons.
std::vector<unsigned> ways_of(const Graph& graph, const Motion& motion, const std::vector<int>& conditions) {
  std::vector<unsigned> ways(graph.nodes().size());
  for (const int condition : conditions) ways[condition] = by_rising;
  for (auto id = static_cast<int>(graph.nodes().size()) - 1; id >= 0; --id) {
    if (!motion.moves(id)) ways[id] = 0;
    if (ways[id] == 0) continue;
    const auto [first, second] = graph.nodes()[id].operands;
    if (is_junction(graph, id)) {
      ways[first] |= ways[id];
      ways[second] |= ways[id];
    } else if (is_negation(graph, id)) {
      ways[first] |=
          ((ways[id] & by_rising) != 0 ? by_falling : 0) | ((ways[id] & by_falling) != 0 ? by_rising : 0);
    }
  }
  return ways;
}

/// Whether it is constant between its jumps.
bool is_stepped(const Graph& graph, int id) {
  return graph.is_truth(id) || graph.is(id, trait::stepped);
}

/// The nodes that rest, or that follow the time alone and never jump.
std::vector<bool> timed_nodes(const Graph& graph, const System& system) {
  const Motion motion(graph, system);
  std::vector<bool> timed(graph.nodes().size());
  for (int id = 0; id < std::ssize(timed); ++id) {
    const auto [first, second] = graph.nodes()[id].operands;
    const bool jumps = is_stepped(graph, id) || graph.op(id) == Operator::mod;
    timed[id] = !motion.moves(id) || graph.op(id) == Operator::time ||
                (first >= 0 && !jumps && timed[first] && (second < 0 || timed[second]));
  }
  return timed;
}

int instant_before(Graph& graph, const System& system) {
  const Term t{graph, graph.input(Operator::time)};
  const auto held = [&](int index) { return Term{graph, mode_node(graph, system, index)}; };
  return (t * (t.number(1) - t.number(instant_roundings) * held(mode::rounding)) + held(mode::lag)).id;
}

}  // namespace

bool is_negation(const Graph& graph, int id) {
  const auto [first, second] = graph.nodes()[id].operands;
  return graph.op(id) == Operator::is_equal && graph.is_truth(first) && graph.is_constant(second, 0);
}

std::vector<bool> logic_of(const Graph& graph, const std::vector<int>& conditions) {
  std::vector<bool> logic(graph.nodes().size());
  for (const int condition : conditions) logic[condition] = true;
  for (auto id = static_cast<int>(logic.size()) - 1; id >= 0; --id) {
    const auto [first, second] = graph.nodes()[id].operands;
    if (logic[id] && (is_junction(graph, id) || is_negation(graph, id))) logic[first] = logic[second] = true;
  }
  return logic;
}

std::vector<int> split_conditions(Graph& graph, const System& system, const std::vector<int>& conditions,
                                  const std::function<int(const ZeroCrossing&)>& truth_of) {
  const std::vector<unsigned> ways = ways_of(graph, Motion(graph, system), conditions);
  std::vector<int> split(ways.size());
  for (int id = 0; id < std::ssize(ways); ++id) {
    const Node node = graph.nodes()[id];
    const int first = node.operands[0];
    const int second = node.operands[1];
    const auto below = [&](int low, int high, bool strict) {
      const int rising =
          (ways[id] & by_rising) != 0 ? truth_of({graph.apply(Operator::subtract, high, low), strict}) : -1;
      const int falling =
          (ways[id] & by_falling) != 0 ? truth_of({graph.apply(Operator::subtract, low, high), !strict}) : -1;
      return rising >= 0 ? rising : graph.negation(falling);
    };
    if (ways[id] == 0) {
      split[id] = id;
    } else if (is_junction(graph, id) || is_negation(graph, id)) {
      split[id] = graph.apply(node.op, split[first], split[second], node.index);
    } else if (graph.op(id) == Operator::is_equal) {
      const int at_most = below(first, second, false);
      split[id] = graph.apply(Operator::both, at_most, below(second, first, false));
    } else {
      split[id] = below(first, second, node.op == Operator::is_below);
    }
  }
  std::vector<int> results;
  results.reserve(conditions.size());
  for (const int condition : conditions) results.push_back(split[condition]);
  return results;
}

bool tests_equality(const Graph& graph, const System& system, int condition, bool exact) {
  const Motion motion(graph, system);
  const std::vector<unsigned> ways = ways_of(graph, motion, {condition});
  const std::vector<bool> timed = timed_nodes(graph, system);
  std::vector<bool> smooth(graph.nodes().size());
  for (int id = 0; id < std::ssize(smooth); ++id) {
    const auto [first, second] = graph.nodes()[id].operands;
    const bool reads_smooth = first < 0 ? motion.moves(id) : smooth[first] || (second >= 0 && smooth[second]);
    if (ways[id] != 0 && graph.op(id) == Operator::is_equal && reads_smooth) {
      // A value can be seen to leave another, though not to meet it.
      const bool found = ways[id] == by_falling || (timed[first] && timed[second]);
      if (!exact || !found) return true;
    }
    smooth[id] = reads_smooth && !is_stepped(graph, id);
  }
  return false;
}

int exact_condition(Graph& graph, const System& system, int condition) {
  const Motion motion(graph, system);
  const std::vector<unsigned> ways = ways_of(graph, motion, {condition});
  const std::vector<bool> timed = timed_nodes(graph, system);
  const std::vector<bool> needed = graph.needed_by({condition});
  // Each node that follows the time alone as it was an instant ago, and each truth in its exact form.
  std::vector<int> before(needed.size());
  std::vector<int> exact(needed.size());
  for (int id = 0; id < std::ssize(needed); ++id) {
    before[id] = exact[id] = id;
    if (!needed[id] || !motion.moves(id)) continue;
    const Node node = graph.nodes()[id];
    const auto [first, second] = node.operands;
    const auto compare = [&](int low, int high) {
      const bool strict = node.op == Operator::is_below;
      const Operator op = strict ? Operator::is_below : Operator::is_at_most;
      return graph.apply(strict ? Operator::both : Operator::either, graph.apply(op, low, high),
                         graph.apply(op, before[low], before[high]));
    };
    if (node.op == Operator::time) {
      before[id] = instant_before(graph, system);
    } else if (timed[id]) {
      before[id] = graph.apply(node.op, before[first], second < 0 ? -1 : before[second], node.index);
    } else if (ways[id] != 0 && (is_junction(graph, id) || is_negation(graph, id))) {
      exact[id] = graph.apply(node.op, exact[first], exact[second], node.index);
    } else if (ways[id] != 0 && timed[first] && timed[second]) {
      exact[id] = compare(first, second);
      if (graph.op(id) == Operator::is_equal)
        exact[id] = graph.apply(Operator::both, exact[id], compare(second, first));
    }
  }
  return exact[condition];
}

}  // namespace neurvec::detail

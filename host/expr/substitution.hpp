// Passes that give each node of an expression a value from its operands' values, once.
#pragma once

#include <functional>
#include <optional>
#include <unordered_map>
#include <vector>

#include <neurvec/host/expr/graph.hpp>

namespace neurvec::detail {

/// Adds `root`, and what it needs, to `values`. `given(id)` may give a node's value outright. Otherwise it is
/// `combine(id, first, second)`, where an operand that the node lacks repeats the first. A leaf must be
/// given.
template <class Value, class Given, class Combine>
Value fold_graph(const Graph& graph, int root, std::unordered_map<int, Value>& values, const Given& given,
                 const Combine& combine) {
  // A long sum is too deep for recursion.
  for (std::vector pending = {root}; !pending.empty();) {
    const int id = pending.back();
    const auto [first, last] = graph.nodes()[id].operands;
    const int second = last < 0 ? first : last;
    if (values.contains(id)) {
      pending.pop_back();
    } else if (const std::optional<Value> value = given(id)) {
      values.emplace(id, *value);
    } else if (values.contains(first) && values.contains(second)) {
      values.emplace(id, combine(id, values.at(first), values.at(second)));
    } else {
      pending.insert(pending.end(), {second, first});
    }
  }
  return values.at(root);
}

/// Rebuilds expressions with some of their nodes replaced.
class Substitution {
 public:
  using Replace = std::function<std::optional<int>(int id)>;

  Substitution(Graph& graph, Replace replace) : graph_(graph), replace_(std::move(replace)) {}
  Substitution(Graph& graph, int old_node, int new_node)
      : Substitution(graph, [=](int id) {
          return id <= old_node ? std::optional(id == old_node ? new_node : id) : std::nullopt;
        }) {}

  int operator()(int root) {
    const auto given = [&](int id) {
      const std::optional<int> other = replace_(id);
      return other || graph_.nodes()[id].operands[0] >= 0 ? other : id;
    };
    return fold_graph(graph_, root, rebuilt_, given, [&](int id, int first, int second) {
      const Node node = graph_.nodes()[id];
      if (node.operands[1] < 0) second = -1;
      return node.operands == std::array{first, second} ? id
                                                        : graph_.apply(node.op, first, second, node.index);
    });
  }

 private:
  Graph& graph_;
  Replace replace_;
  std::unordered_map<int, int> rebuilt_;
};

/// Copies expressions into another graph, which has the same tables.
class Import {
 public:
  /// `state` may give the node that stands for each state there.
  Import(const Graph& from, Graph& to, std::function<int(int)> state = {})
      : from_(from), to_(to), state_(std::move(state)) {}

  int operator()(int root) {
    const auto given = [&](int id) -> std::optional<int> {
      const Node& node = from_.nodes()[id];
      if (node.operands[0] >= 0) return std::nullopt;
      if (node.op == Operator::constant) return to_.constant(node.value);
      return node.op == Operator::state && state_ ? state_(node.index) : to_.input(node.op, node.index);
    };
    return fold_graph(from_, root, copies_, given, [&](int id, int first, int second) {
      const Node& node = from_.nodes()[id];
      return to_.apply(node.op, first, node.operands[1] < 0 ? -1 : second, node.index);
    });
  }

 private:
  const Graph& from_;
  Graph& to_;
  std::function<int(int)> state_;
  std::unordered_map<int, int> copies_;
};

}  // namespace neurvec::detail

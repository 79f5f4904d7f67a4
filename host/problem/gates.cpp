#include <optional>
#include <ranges>

#include <neurvec/host/expr/term.hpp>
#include <neurvec/host/problem/conditions.hpp>
#include <neurvec/host/problem/gates.hpp>
#include <neurvec/kernels/events/event_state.hpp>

namespace neurvec::detail {
namespace {

/// A margin, or none for what always holds.
using Gate = std::optional<Term>;

Gate both_open(const Gate& one, const Gate& other) {
  if (!one || !other) return one ? one : other;
  return one->id == other->id ? one : one->call(Operator::min, *other);
}

Gate either_open(const Gate& one, const Gate& other) {
  return one && other ? Gate(one->call(Operator::max, *other)) : std::nullopt;
}

Gate opposite(const Gate& gate) {
  return gate ? Gate(-*gate) : std::nullopt;
}

class GateFinder {
 public:
  GateFinder(Graph& graph, const Motion& motion, const std::function<bool(int)>& matters)
      : graph_(graph),
        motion_(motion),
        matters_(matters),
        supports_(graph.nodes().size()),
        gates_(supports_.size()) {}

  std::vector<std::set<int>> run(const std::vector<int>& roots) && {
    const std::vector<int> nodes = graph_.subgraph(roots);
    for (const int id : nodes) supports_[id] = support_of(id);
    for (const int root : roots) gates_[root].insert(always_open);
    for (const int id : std::views::reverse(nodes)) pass_on(id);
    return std::move(gates_);
  }

 private:
  /// More than this many of one node are merged into their union, since paths through a graph multiply.
  static constexpr std::size_t max_gates = 8;

  Term term(int id) const { return {graph_, id}; }

  /// Whether it is `1 - truth`.
  bool is_complement(int id) const {
    const auto [first, second] = graph_.nodes()[id].operands;
    return graph_.op(id) == Operator::subtract && graph_.is_constant(first, 1) && graph_.is_truth(second);
  }

  /// Positive where the node is not 0.
  Gate support_of(int id) const {
    using enum Operator;
    const Node node = graph_.nodes()[id];
    const auto [first, second] = node.operands;
    if (is_negation(graph_, id)) return opposite(supports_[first]);
    if (is_complement(id)) return opposite(supports_[second]);
    if (node.op == both || node.op == multiply || node.op == keep_if)
      return both_open(supports_[first], supports_[second]);
    if (node.op == keep_unless) return both_open(opposite(supports_[first]), supports_[second]);
    if (node.op == negate || node.op == divide || node.op == sqrt) return supports_[first];
    if (node.op == pow && graph_.op(second) == constant && graph_.nodes()[second].value > 0)
      return supports_[first];
    if (node.op == either) return either_open(supports_[first], supports_[second]);
    const bool ramp = (node.op == max || node.op == min) && (term(first).is(0) || term(second).is(0));
    if (!(ramp || graph_.is(id, trait::truth)) || !matters_(id)) return std::nullopt;
    if (ramp) {
      const Term slope = term(term(first).is(0) ? second : first);
      return node.op == max ? slope : -slope;
    }
    if ((node.op == is_below || node.op == is_at_most) && (motion_.moves(id) || !node.dynamic))
      return term(second) - term(first);
    // An equality, or a test of what only events change, is never nearly true.
    return choose(term(id), term(id).number(out_of_reach), term(id).number(-out_of_reach));
  }

  /// What the node adds to the gates of its operand on this side.
  Gate gate_within(int id, int side) const {
    using enum Operator;
    const Operator op = graph_.op(id);
    const Gate& other = supports_[graph_.nodes()[id].operands[1 - side]];
    if (op == either || (op == keep_unless && side == 1)) return opposite(other);
    const bool gated =
        op == both || op == multiply || op == keep_if || op == keep_unless || (op == divide && side == 1);
    return gated ? other : std::nullopt;
  }

  void merge(std::set<int>& gates) const {
    const bool open = gates.erase(always_open) > 0;
    Term any_open = term(*gates.begin());
    for (const int gate : gates | std::views::drop(1)) any_open = any_open.call(Operator::max, term(gate));
    gates = {any_open.id};
    if (open) gates.insert(always_open);
  }

  void pass_on(int id) {
    if (gates_[id].size() > max_gates) merge(gates_[id]);
    const auto operands = graph_.nodes()[id].operands;
    for (int side = 0; side < 2 && operands[side] >= 0; ++side) {
      const Gate own = operands[1] >= 0 ? gate_within(id, side) : std::nullopt;
      for (const int outer : gates_[id]) {
        const Gate gate = both_open(outer == always_open ? std::nullopt : Gate(term(outer)), own);
        gates_[operands[side]].insert(gate ? gate->id : always_open);
      }
    }
  }

  Graph& graph_;
  const Motion& motion_;
  const std::function<bool(int)>& matters_;
  std::vector<Gate> supports_;
  std::vector<std::set<int>> gates_;
};

}  // namespace

std::vector<std::set<int>> gates_of(Graph& graph, const Motion& motion, const std::vector<int>& roots,
                                    const std::function<bool(int)>& matters) {
  return GateFinder(graph, motion, matters).run(roots);
}

}  // namespace neurvec::detail

#include <neurvec/host/expr/rounding.hpp>

#include <neurvec/host/expr/term.hpp>

namespace neurvec::detail {

std::vector<int> rounding_bounds(Graph& graph, const std::vector<int>& roots) {
  const std::vector<bool> needed = graph.needed_by(roots);
  const Term zero{graph, graph.constant(0)};
  std::vector<Term> bounds(needed.size(), zero);
  for (int id = 0; id < std::ssize(needed); ++id) {
    const Node node = graph.nodes()[id];
    const Operation& rule = operation(node.op);
    const Term value{graph, id};
    const auto [first, second] = node.operands;
    if (!needed[id]) continue;
    if (node.op == Operator::state) bounds[id] = value.call(Operator::abs);
    if (rule.is(trait::branch) && !bounds[second].is(0))
      bounds[id] = Term{graph, first}.call(node.op, bounds[second]);
    for (int side = 0; rule.slope != nullptr && side < 2; ++side) {
      const int operand = node.operands[side];
      if (operand < 0 || bounds[operand].is(0)) continue;
      Term slope = rule.slope(
          {.f = value, .x = {graph, first}, .y = {graph, second < 0 ? first : second}, .by_x = side == 0});
      if (rule.is(trait::singular)) slope = slope.call(Operator::finite_or_zero);
      bounds[id] = (bounds[id].is(0) ? value.call(Operator::abs) : bounds[id]) +
                   slope.call(Operator::abs) * bounds[operand];
    }
  }
  std::vector<int> found;
  found.reserve(roots.size());
  for (const int root : roots) found.push_back(bounds[root].id);
  return found;
}

}  // namespace neurvec::detail

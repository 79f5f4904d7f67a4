#include <algorithm>

#include <neurvec/host/problem/motion.hpp>

namespace neurvec::detail {

Motion::Motion(const Graph& graph, const System& system)
    : graph_(graph), slopes_(system.equations.derivatives) {
  std::vector<bool> clocks;
  clocks.reserve(slopes_.size());
  for (const int slope : slopes_) clocks.push_back(!moves(slope));
  if (std::ranges::count(clocks, true) > 0) facts_.clear();
  is_clock_ = std::move(clocks);
}

Motion::Facts Motion::of(int id) const {
  while (std::ssize(facts_) <= id) facts_.push_back(work_out(graph_.nodes()[facts_.size()]));
  return facts_[id];
}

Motion::Facts Motion::work_out(const Node& node) const {
  if (node.op == Operator::time) return {.degree = 1, .variable = time};
  if (node.op == Operator::state) {
    if (node.index < std::ssize(slopes_) && graph_.is_constant(slopes_[node.index], 0)) return {};
    return {.degree = 1,
            .variable = node.index,
            .timed = node.index < std::ssize(is_clock_) && is_clock_[node.index]};
  }
  if (node.operands[0] < 0) return {};
  const Facts a = facts_[node.operands[0]];
  const Facts b = node.operands[1] < 0 ? Facts{} : facts_[node.operands[1]];
  if (a.degree + b.degree == 0) return {};
  Facts facts{.degree = nonpolynomial,
              .variable = a.degree == 0 ? b.variable
                                        : (b.degree == 0 || a.variable == b.variable ? a.variable : several),
              .timed = a.timed && b.timed};
  using enum Operator;
  if (node.op == add || node.op == subtract || node.op == negate) facts.degree = std::max(a.degree, b.degree);
  if (node.op == multiply) facts.degree = std::min(a.degree + b.degree, nonpolynomial);
  if (operation(node.op).is(trait::branch) && a.degree == 0) facts.degree = b.degree;
  if ((node.op == divide || node.op == not_before || node.op == not_after) && b.degree == 0)
    facts.degree = a.degree;
  return facts;
}

}  // namespace neurvec::detail

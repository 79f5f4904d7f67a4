#include <cmath>
#include <functional>
#include <set>

#include <neurvec/host/expr/jacobian.hpp>
#include <neurvec/host/expr/term.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail {
namespace {

/// Reverse mode, an equation at a time, so that the work goes with the length of each.
class Differentiator {
 public:
  explicit Differentiator(Graph& graph) : graph_(graph), zero_(graph, graph.constant(0)) {}

  void add_equation(int root, Jacobian& jacobian) {
    std::map<int, int>& row = jacobian.rows.emplace_back();
    Term by_time = zero_;
    singular_ = false;
    branched_.clear();
    // The adjoint of each node: the equation's derivative by it. Operands come before their uses, so the last
    // node's is complete.
    std::map<int, Term, std::greater<>> adjoints;
    if (graph_.nodes()[root].dynamic) adjoints.emplace(root, zero_.number(1));
    for (; !adjoints.empty(); adjoints.erase(adjoints.begin())) {
      const auto [id, adjoint] = *adjoints.begin();
      const Node node = graph_.nodes()[id];
      if (node.op == Operator::state) row[node.index] = adjoint.id;
      if (node.op == Operator::time) by_time = adjoint;
      for (int side = 0; side < 2; ++side) {
        const int operand = node.operands[side];
        if (operand < 0 || !graph_.nodes()[operand].dynamic) continue;
        const Term share = pull_back(id, side, adjoint);
        if (share.is(0)) continue;
        const auto [place, added] = adjoints.try_emplace(operand, share);
        if (!added) place->second = place->second + share;
      }
      if (++visits_ > 8 * max_jacobian_nodes || graph_.nodes().size() > max_jacobian_nodes) {
        fail_input(
            "the Jacobian of these equations has more than the limit of {} operations. Use tsit5 or dop853",
            max_jacobian_nodes);
      }
    }
    // An operand may itself be infinite, as 1/x is in exp(-1/x).
    for (auto& entry : row) entry.second = singular_ ? guarded({graph_, entry.second}).id : entry.second;
    jacobian.time_derivative.push_back(singular_ ? guarded(by_time).id : by_time.id);
  }

 private:
  static Term guarded(const Term& x) {
    return x.op() == Operator::finite_or_zero ? x : x.call(Operator::finite_or_zero);
  }

  /// What a node's operand `side` gets of its adjoint. In a branch that is not taken the adjoint is 0, and
  /// must stay 0 even if the branch's own derivatives are NaN.
  Term pull_back(int id, int side, const Term& adjoint) {
    const Operation& rule = operation(graph_.op(id));
    const auto [first, second] = graph_.nodes()[id].operands;
    const bool branches = rule.is(trait::branch);
    if (branches ? side == 0 : rule.slope == nullptr) return zero_;
    if (branches || branched_.contains(id)) branched_.insert(side == 0 ? first : second);
    const Term x{graph_, first};
    if (branches) return x.call(rule.op, adjoint);
    Term slope = rule.slope(
        {.f = {graph_, id}, .x = x, .y = {graph_, second < 0 ? first : second}, .by_x = side == 0});
    if (rule.is(trait::singular)) {
      singular_ = true;
      slope = slope.op() == Operator::negate ? -guarded(-slope) : guarded(slope);
    }
    const bool finite = slope.op() == Operator::constant && std::isfinite(graph_.nodes()[slope.id].value);
    return branched_.contains(id) && !finite ? choose(adjoint, adjoint * slope, zero_) : adjoint * slope;
  }

  Graph& graph_;
  Term zero_;
  /// Whether this equation has met a function whose derivative can be infinite.
  bool singular_ = false;
  /// The nodes of this equation that lie in a branch of an `if`.
  std::set<int> branched_;
  int visits_ = 0;
};

}  // namespace

Jacobian differentiate(Graph& graph, const std::vector<int>& equations) {
  Jacobian jacobian;
  Differentiator differentiator(graph);
  for (const int root : equations) differentiator.add_equation(root, jacobian);
  return jacobian;
}

}  // namespace neurvec::detail

#include <cmath>

#include <neurvec/host/expr/linearization.hpp>
#include <neurvec/host/expr/substitution.hpp>

namespace neurvec::detail {
namespace {

Term plus(const Term& a, const Term& b) {
  return b.is(0) ? a : a + b;
}

Term times(const Term& a, const Term& b) {
  return a.is(0) || b.is(0) ? a.number(0) : a * b;
}

/// `x` where `condition` is not 0.
Term where(const Term& condition, const Term& x) {
  return x.is(0) ? x : choose(condition, x, x.number(0));
}

/// Its derivative can be infinite where its value is not.
bool has_cusp(Operator op) {
  using enum Operator;
  return op == sqrt || op == half_power || op == pow || op == asin || op == acos || op == acosh ||
         op == atan2;
}

}  // namespace

Term worse(const Term& a, const Term& b) {
  if (a.is(0) || a.id == b.id) return b;
  return b.is(0) ? a : a.call(Operator::not_before, b);
}

Linearization::Linearization(Graph& graph, const std::vector<int>& roots)
    : graph_(graph), unbounded_(graph.nodes().size()), hidden_(graph.nodes().size()) {
  const std::vector<bool> needed = graph.needed_by(roots);
  for (int id = 0; id < std::ssize(needed); ++id) {
    const Node& node = graph.nodes()[id];
    const auto [first, second] = node.operands;
    unbounded_[id] = first < 0 ? !std::isfinite(node.value)
                               : graph.is(id, trait::singular | trait::limited_domain) || unbounded_[first] ||
                                     (second >= 0 && unbounded_[second]);
  }
  for (auto id = static_cast<int>(needed.size()) - 1; id >= 0; --id) {
    for (int side = 0; needed[id] && side < 2; ++side) {
      const int operand = graph.nodes()[id].operands[side];
      if (operand >= 0 && (hidden_[id] || hides(id, side))) hidden_[operand] = true;
    }
  }
}

bool Linearization::hides(int id, int side) const {
  using enum Operator;
  const Operator op = graph_.op(id);
  return op == divide ? side == 1
                      : graph_.is(id, trait::saturating | trait::branch) || op == pow || op == min ||
                            op == max || op == atan2 || op == finite_or_zero || op == or_else;
}

std::optional<Term> Linearization::exact_partial(int id, int side) const {
  const Operation& rule = operation(graph_.op(id));
  const auto [first, second] = graph_.nodes()[id].operands;
  if (rule.slope == nullptr || (side == 1 && second < 0)) return std::nullopt;
  return rule.slope({.f = {graph_, id},
                     .x = {graph_, first},
                     .y = {graph_, second < 0 ? first : second},
                     .by_x = side == 0});
}

Term Linearization::times_partial(int id, int side, const Term& factor) {
  const Node node = graph_.nodes()[id];
  if (factor.is(0)) return factor;
  if (graph_.is(id, trait::branch))
    return side == 0 ? factor.number(0) : Term{graph_, node.operands[0]}.call(node.op, factor);
  std::optional<Term> partial = exact_partial(id, side);
  if (!partial) return factor.number(0);
  const bool may_fail = node.op == Operator::multiply
                            ? hidden_[id] && unbounded_[node.operands[1 - side]]
                            : has_cusp(node.op) || (unbounded_[id] && (hidden_[id] || hides(id, side)));
  if (may_fail && !graph_.is_truth(partial->id)) {
    const auto guarded = [](const Term& x) { return x.call(Operator::finite_or_zero); };
    partial = partial->op() == Operator::negate ? -guarded(-*partial) : guarded(*partial);
  }
  return times(*partial, factor);
}

std::map<int, Term> Linearization::pull_back(const std::vector<std::pair<int, Term>>& seeds,
                                             const std::function<bool(int)>& is_source) {
  std::vector<bool> active(hidden_.size());
  for (int id = 0; id < std::ssize(active); ++id) {
    const auto [first, second] = graph_.nodes()[id].operands;
    active[id] = is_source(id) || (first >= 0 && active[first]) || (second >= 0 && active[second]);
  }
  // Operands come before their uses, so the last node's adjoint is complete.
  std::map<int, Term, std::greater<>> pending;
  const auto add = [&](int id, const Term& share) {
    if (share.is(0)) return;
    const auto [place, added] = pending.try_emplace(id, share);
    if (!added) place->second = place->second + share;
  };
  for (const auto& [node, weight] : seeds) {
    if (active[node]) add(node, weight);
  }
  std::map<int, Term> adjoints;
  for (; !pending.empty(); pending.erase(pending.begin())) {
    const auto [id, adjoint] = *pending.begin();
    if (is_source(id)) {
      adjoints.emplace(id, adjoint);
      continue;
    }
    for (int side = 0; side < 2; ++side) {
      const int operand = graph_.nodes()[id].operands[side];
      if (operand >= 0 && active[operand]) add(operand, times_partial(id, side, adjoint));
    }
  }
  return adjoints;
}

Term Tangent::operator()(int node) {
  Graph& graph = linear_.graph_;
  const auto given = [&](int id) -> std::optional<Term> {
    const Node leaf = graph.nodes()[id];
    if (leaf.operands[0] >= 0) return std::nullopt;
    const Term zero{graph, graph.constant(0)};
    return leaf.op == Operator::constant ? zero : seed_(leaf).value_or(zero);
  };
  return fold_graph(graph, node, tangents_, given,
                    [&](int id, const Term& dx, const Term& dy) { return combine(id, dx, dy); });
}

Term Tangent::combine(int id, const Term& dx, const Term& dy) {
  const Node node = linear_.graph_.nodes()[id];
  if (node.op == Operator::subtract && !dx.is(0)) return plus(dx, -dy);
  if (node.op == Operator::multiply && node.operands[0] == node.operands[1] && !dx.is(0))
    return times(2 * linear_.times_partial(id, 0, dx.number(1)), dx);
  Term sum = dx.number(0);
  for (int side = 0; side < 2 && node.operands[side] >= 0; ++side) {
    Term change = side == 0 ? dx : dy;
    // The tangent of exp(x) overflows a little before that does.
    if (!change.is(0) && linear_.hides(id, side) && linear_.unbounded_[node.operands[side]] &&
        !linear_.graph_.is(id, trait::branch))
      change = change.call(Operator::finite_or_zero);
    sum = plus(sum, linear_.times_partial(id, side, change));
  }
  return sum;
}

const Gradients::Gradient& Gradients::operator()(int node) {
  if (const auto known = gradients_.find(node); known != gradients_.end()) return known->second;
  Graph& graph = tangent_.linear_.graph();
  const Term zero{graph, graph.constant(0)};
  const auto given = [&](int id) {
    const Node leaf = graph.nodes()[id];
    return leaf.operands[0] < 0 ? std::optional(seed_(leaf)) : std::nullopt;
  };
  fold_graph(graph, node, gradients_, given, [&](int id, const Gradient& first, const Gradient& second) {
    Gradient gradient = first;
    gradient.insert(second.begin(), second.end());
    for (auto& [key, derivative] : gradient)
      derivative = tangent_.combine(id, first.contains(key) ? first.at(key) : zero,
                                    second.contains(key) ? second.at(key) : zero);
    std::erase_if(gradient, [](const auto& entry) { return entry.second.is(0); });
    return gradient;
  });
  return gradients_.at(node);
}

Term Tangent::curvature(int node) {
  using enum Operator;
  Graph& graph = linear_.graph_;
  const auto given = [&](int id) {
    const Operator op = graph.op(id);
    const bool polynomial = op == add || op == subtract || op == negate || op == multiply;
    return polynomial ? std::nullopt : std::optional(Term{graph, graph.constant(0)});
  };
  return fold_graph(graph, node, curvatures_, given, [&](int id, const Term& a, const Term& b) {
    const Node own = graph.nodes()[id];
    const auto [x, y] = own.operands;
    return plus(combine(id, a, b), own.op == multiply ? times((*this)(x), (*this)(y)) : a.number(0));
  });
}

Term Tangent::own_irregularity(int id) {
  using enum Operator;
  Graph& graph = linear_.graph_;
  const Node node = graph.nodes()[id];
  const Term x{graph, node.operands[0]};
  const Term y{graph, node.operands[1] < 0 ? x.id : node.operands[1]};
  const Term zero = x.number(0);
  const std::array changes = {(*this)(x.id), (*this)(y.id)};
  const auto leaves = [&](const Term& change, const Term& at, const Term& boundary) {
    return change.is(0) ? zero : where(change, at.call(is_equal, boundary));
  };
  switch (node.op) {
    case is_below:
    case is_at_most:
    case is_equal:
    case min:
    case max:
      return x.id == y.id ? zero
                          : leaves(combine(graph.apply(subtract, x.id, y.id), changes[0], changes[1]), x, y);
    case abs:
    case sign:
      return leaves(changes[0], x, zero);
    case floor:
    case ceil:
      return leaves(changes[0], x, {graph, id});
    case mod:
      return leaves((*this)(id), {graph, id}, zero);
    case factorial:
      return where(changes[0], x.number(unbounded));
    case table_rank:
    case row_rank: {
      const Lookup table = graph.table_at(node.index);
      return where({graph, id}, leaves(changes[0], x, {graph, graph.point_of(table, Lookup::Part::x, id)}));
    }
    default:
      break;
  }
  const bool pole = linear_.hidden_[id] && (node.op == divide || graph.is(id, trait::limited_domain));
  Term found = zero;
  for (int side = 0; (pole || has_cusp(node.op)) && side < 2; ++side) {
    const std::optional<Term> partial = changes[side].is(0) ? std::nullopt : linear_.exact_partial(id, side);
    if (partial && (node.op != divide || side == 1))
      found = worse(found, where(changes[side],
                                 choose(partial->call(abs) < x.number(infinity), zero, x.number(unbounded))));
  }
  // As sqrt(x^2 + y^2) has at the origin.
  return node.op == sqrt || node.op == half_power ? worse(found, leaves(curvature(x.id), x, zero)) : found;
}

Term Tangent::irregularity(int node) {
  using enum Operator;
  Graph& graph = linear_.graph_;
  const auto given = [&](int id) {
    return graph.nodes()[id].operands[0] < 0 ? std::optional(Term{graph, graph.constant(0)}) : std::nullopt;
  };
  return fold_graph(graph, node, irregularities_, given, [&](int id, Term a, Term b) {
    const Node own = graph.nodes()[id];
    const Term x{graph, own.operands[0]};
    // What is not chosen does not count.
    if (graph.is(id, trait::branch) && !b.is(0)) b = x.call(own.op, b);
    if (own.op == min || own.op == max) {
      const Term value{graph, id};
      a = where(value.call(is_equal, x), a);
      b = where(value.call(is_equal, {graph, own.operands[1]}), b);
    }
    // Nor does what is only compared, unless that stands on its boundary.
    if (graph.is(id, trait::stepped) && !graph.is_truth(x.id)) {
      const Term on =
          own.operands[1] < 0 ? x.call(is_equal, {graph, id}) : x.call(is_equal, {graph, own.operands[1]});
      return worse(own_irregularity(id), where(on, worse(a, b)));
    }
    return worse(worse(a, b), own_irregularity(id));
  });
}

Term Tangent::or_nan(int node) {
  const Term tangent = (*this)(node);
  return choose(irregularity(node), tangent.number(std::nan("")), tangent);
}

}  // namespace neurvec::detail

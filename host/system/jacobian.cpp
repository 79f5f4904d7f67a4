#include <functional>

#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/system/jacobian.hpp>

namespace neurvec::detail {
namespace {

/// In reverse, an equation at a time, so that the work goes with the length of each.
class Differentiator {
 public:
  explicit Differentiator(Graph& graph) : graph_(graph), one_(graph.constant(1)) {}

  void add_equation(int root, Jacobian& jacobian) {
    std::map<int, int>& row = jacobian.rows.emplace_back();
    int drift = graph_.constant(0);
    guarded_ = false;
    // From each node to the equation's derivative by it. Operands come before their uses, so the last is
    // whole.
    std::map<int, int, std::greater<>> pending;
    if (node(root).dynamic) pending[root] = one_;
    for (; !pending.empty(); pending.erase(pending.begin())) {
      const auto [id, outer] = *pending.begin();
      const Node current = node(id);
      if (current.op == Operator::state) row[current.index] = outer;
      if (current.op == Operator::time) drift = outer;
      for (int side = 0; side < 2; ++side) {
        const int operand = current.operands[side];
        if (operand < 0 || !node(operand).dynamic) continue;
        const int share = times(outer, partial(id, side));
        const auto [place, added] = pending.try_emplace(operand, share);
        if (!added) place->second = plus(place->second, share);
      }
      if (++visits_ > 8 * max_jacobian_nodes || graph_.nodes().size() > max_jacobian_nodes) {
        fail_input(
            "the Jacobian of these equations has more than the limit of {} operations. Use tsit5 or dop853",
            max_jacobian_nodes);
      }
    }
    // An operand may itself be infinite, as 1/x is in exp(-1/x).
    for (auto& entry : row) entry.second = guarded_ ? guard(entry.second) : entry.second;
    jacobian.drift.push_back(guarded_ ? guard(drift) : drift);
  }

 private:
  Node node(int id) const { return graph_.nodes()[id]; }
  bool is(int id, double value) const { return node(id).op == Operator::constant && node(id).value == value; }

  int negated(int x) {
    return node(x).op == Operator::negate ? node(x).operands[0] : graph_.apply(Operator::negate, x);
  }
  int plus(int a, int b) {
    return node(b).op == Operator::negate ? minus(a, node(b).operands[0]) : graph_.apply(Operator::add, a, b);
  }
  int minus(int a, int b) { return graph_.apply(Operator::subtract, a, b); }
  /// Signs move outward, so that a product and its negative are computed once.
  int times(int a, int b) {
    if (is(a, 1) || is(b, 1)) return is(a, 1) ? b : a;
    if (is(a, -1) || is(b, -1)) return negated(is(a, -1) ? b : a);
    const bool minus_a = node(a).op == Operator::negate;
    const bool minus_b = node(b).op == Operator::negate;
    const int product = graph_.apply(Operator::multiply, minus_a ? negated(a) : a, minus_b ? negated(b) : b);
    return minus_a != minus_b ? negated(product) : product;
  }
  int inverse(int x) { return graph_.apply(Operator::divide, one_, x); }
  int guard(int x) {
    guarded_ = true;
    return node(x).op == Operator::finite_or_zero ? x : graph_.apply(Operator::finite_or_zero, x);
  }
  int below(int a, int b) { return graph_.apply(Operator::is_below, a, b); }

  /// Of node `id` by its operand `side`.
  int partial(int id, int side) {
    const auto [x, y] = node(id).operands;
    switch (node(id).op) {
      case Operator::add:
        return one_;
      case Operator::subtract:
        return graph_.constant(side == 0 ? 1 : -1);
      case Operator::negate:
        return graph_.constant(-1);
      case Operator::multiply:
        return side == 0 ? y : x;
      case Operator::divide:
        return side == 0 ? guard(inverse(y)) : negated(guard(times(id, inverse(y))));
      case Operator::half_power:
        return of_function("sqrt", id, side);
      default:
        return of_function(functions()[node(id).index].kernel_name, id, side);
    }
  }

  int of_function(std::string_view name, int value, int side) {
    const auto [x, y] = node(value).operands;
    if (name == "sin") return graph_.call("cos", x);
    if (name == "cos") return negated(graph_.call("sin", x));
    if (name == "tan") return plus(one_, times(value, value));
    if (name == "atan") return inverse(plus(one_, times(x, x)));
    if (name == "sinh") return guard(graph_.call("cosh", x));
    if (name == "cosh") return guard(graph_.call("sinh", x));
    if (name == "tanh") return minus(one_, times(value, value));
    if (name == "exp") return guard(value);
    if (name == "log") return guard(inverse(x));
    if (name == "sqrt") return guard(graph_.apply(Operator::divide, graph_.constant(0.5), value));
    if (name == "fabs") return minus(below(graph_.constant(0), x), below(x, graph_.constant(0)));
    if (name == "asin" || name == "acos") {
      const int slope = guard(inverse(graph_.call("sqrt", minus(one_, times(x, x)))));
      return name == "asin" ? slope : negated(slope);
    }
    if (name == "minimum" || name == "maximum") {
      const int takes_first = name == "minimum" ? below(x, y) : below(y, x);
      return side == 0 ? takes_first : minus(one_, takes_first);
    }
    if (name == "atan2")
      return guard(times(side == 0 ? y : negated(x), inverse(plus(times(x, x), times(y, y)))));
    if (name != "pow") fail_run("{} has no derivative. Use tsit5 or dop853", name);
    return guard(side == 0 ? graph_.apply(Operator::divide, times(y, value), x)
                           : times(value, graph_.call("log", x)));
  }

  Graph& graph_;
  int one_;
  /// Whether this equation has met a function whose derivative can be infinite.
  bool guarded_ = false;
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

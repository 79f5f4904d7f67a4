#include <cmath>
#include <functional>
#include <numbers>
#include <set>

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
    branched_.clear();
    for (; !pending.empty(); pending.erase(pending.begin())) {
      const auto [id, outer] = *pending.begin();
      const Node current = node(id);
      if (current.op == Operator::state) row[current.index] = outer;
      if (current.op == Operator::time) drift = outer;
      for (int side = 0; side < 2; ++side) {
        const int operand = current.operands[side];
        if (operand < 0 || !node(operand).dynamic) continue;
        const int share = share_of(id, side, outer);
        if (is(share, 0)) continue;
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
  bool is(int id, double value) const { return graph_.is_constant(id, value); }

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

  /// What the operand `side` of a node passes on of `outer`. In a branch that is not taken `outer` is 0, and
  /// must stay 0 even if the branch's own derivatives are NaN.
  int share_of(int id, int side, int outer) {
    const std::string_view name = graph_.function_of(id);
    const auto [first, second] = node(id).operands;
    const bool keeps = name == "keep_if" || name == "keep_unless";
    if (keeps ? side == 0 : is_flat(id, side)) return graph_.constant(0);
    if (keeps || branched_.contains(id)) branched_.insert(side == 0 ? first : second);
    if (keeps) return graph_.call(name, first, outer);
    const int slope = partial(id, side);
    const bool harmless = node(slope).op == Operator::constant && std::isfinite(node(slope).value);
    return branched_.contains(id) && !harmless ? graph_.choose(outer, times(outer, slope), graph_.constant(0))
                                               : times(outer, slope);
  }

  bool is_flat(int id, int side) const {
    const std::string_view name = graph_.function_of(id);
    return graph_.is_truth(id) || node(id).op == Operator::table_rank ||
           node(id).op == Operator::table_entry || name == "round_down" || name == "round_up" ||
           name == "sign_of" || name == "factorial" || (side == 1 && name.starts_with("not_"));
  }

  /// The derivative of log(exprel(x)), from `reciprocal` = 1 / exprel(x). Near 0 a series avoids
  /// cancellation.
  int exprel_growth(int x, int reciprocal) {
    const auto number = [&](double value) { return graph_.constant(value); };
    const int square = times(x, x);
    const int odd =
        plus(number(1.0 / 12), times(square, plus(number(-1.0 / 720), times(square, number(1.0 / 30240)))));
    return graph_.choose(below(square, number(0.0025)), plus(number(0.5), times(x, odd)),
                         minus(one_, graph_.apply(Operator::divide, minus(one_, reciprocal), x)));
  }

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
    if (name.starts_with("not_")) return one_;
    if (name == "modulo")
      return side == 0 ? one_ : negated(graph_.call("round_down", graph_.apply(Operator::divide, x, y)));
    if (name == "error_function")
      return times(graph_.constant(2 * std::numbers::inv_sqrtpi), graph_.call("exp", negated(times(x, x))));
    if (name == "exp_minus_one") return guard(graph_.call("exp", x));
    if (name == "log_one_plus") return guard(inverse(plus(one_, x)));
    if (name == "common_log")
      return guard(graph_.apply(Operator::divide, graph_.constant(std::numbers::log10e), x));
    if (name == "area_sine") return inverse(graph_.call("sqrt", plus(one_, times(x, x))));
    if (name == "area_cosine") return guard(inverse(graph_.call("sqrt", minus(times(x, x), one_))));
    if (name == "area_tangent") return guard(inverse(minus(one_, times(x, x))));
    if (name == "exprel") return guard(times(value, exprel_growth(x, inverse(value))));
    if (name == "inverse_exprel") return negated(guard(times(value, exprel_growth(x, value))));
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

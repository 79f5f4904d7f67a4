#include <neurvec/host/expr/compensation.hpp>

#include <cmath>

#include <neurvec/host/expr/substitution.hpp>
#include <neurvec/host/expr/term.hpp>

namespace neurvec::detail {
namespace {

/// A truth or a power of two.
bool is_exact_factor(const Term& factor) {
  int exponent = 0;
  return factor.graph->is_truth(factor.id) ||
         (factor.op() == Operator::constant &&
          std::abs(std::frexp(factor.graph->nodes()[factor.id].value, &exponent)) == 0.5);
}

/// From those of its operands.
Term error_of(const Term& value, const Term& x_error, const Term& y_error) {
  using enum Operator;
  if (value.op() == negate) return x_error.is(0) ? x_error : -x_error;
  const auto [first, second] = value.graph->nodes()[value.id].operands;
  const Term x{*value.graph, first};
  const Term y{*value.graph, second};
  if (operation(value.op()).is(trait::branch)) return y_error.is(0) ? y_error : x.call(value.op(), y_error);
  if (value.op() == divide)
    return x_error.is(0) ? x.call(quotient_error, y) : x_error / y + x.call(quotient_error, y);
  if (value.op() == multiply) {
    Term error = is_exact_factor(x) || is_exact_factor(y) ? x.number(0) : x.call(product_error, y);
    if (!x_error.is(0)) error = error + x_error * y;
    return y_error.is(0) ? error : error + y_error * x;
  }
  // Knuth's two-sum.
  const Term taken = value - x;
  const Term left = x_error + (x - (value - taken));
  return value.op() == add ? left + (y_error + (y - taken)) : left - (y_error + (y + taken));
}

}  // namespace

int Compensation::operator()(int root) {
  const auto term = [&](int id) { return Term{graph_, id}; };
  const auto given = [&](int id) {
    return graph_.is_arithmetic(id) ? std::nullopt : std::optional(graph_.constant(0));
  };
  const Term error = term(fold_graph(graph_, root, errors_, given, [&](int id, int first, int second) {
    return error_of(term(id), term(first), term(second)).id;
  }));
  return error.is(0) ? root : (term(root) + error.call(Operator::finite_or_zero)).id;
}

}  // namespace neurvec::detail

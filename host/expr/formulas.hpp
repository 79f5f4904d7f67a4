// What each operation computes, from the kernels' own functions. The table in operations.cpp has the rest.
#pragma once

#include <neurvec/host/expr/operations.hpp>
#include <neurvec/kernels/functions.hpp>

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are names
#define NEURVEC_UNARY_FORMULA(X, op, function) X(op, 1, #function, function(x))
#define NEURVEC_BINARY_FORMULA(X, op, function) X(op, 2, #function, function(x, y))

/// Calls X(operator, arity, its C++, its value for x and y). The sine and cosine, and what reads a table, are
/// not among them.
#define NEURVEC_FOR_EACH_FORMULA(X)                                      \
  X(add, 2, "+", x + y)                                                  \
  X(subtract, 2, "-", x - y)                                             \
  X(multiply, 2, "*", x* y)                                              \
  X(divide, 2, "/", x / y)                                               \
  X(negate, 1, "-", -x)                                                  \
  NEURVEC_UNARY_FORMULA(X, half_power, detail::half_power)               \
  NEURVEC_UNARY_FORMULA(X, tan, neurvec::tan)                            \
  NEURVEC_UNARY_FORMULA(X, asin, neurvec::asin)                          \
  NEURVEC_UNARY_FORMULA(X, acos, neurvec::acos)                          \
  NEURVEC_UNARY_FORMULA(X, atan, neurvec::atan)                          \
  NEURVEC_BINARY_FORMULA(X, atan2, neurvec::atan2)                       \
  NEURVEC_UNARY_FORMULA(X, sinh, neurvec::sinh)                          \
  NEURVEC_UNARY_FORMULA(X, cosh, neurvec::cosh)                          \
  NEURVEC_UNARY_FORMULA(X, tanh, neurvec::tanh)                          \
  NEURVEC_UNARY_FORMULA(X, asinh, detail::area_sine)                     \
  NEURVEC_UNARY_FORMULA(X, acosh, detail::area_cosine)                   \
  NEURVEC_UNARY_FORMULA(X, atanh, detail::area_tangent)                  \
  NEURVEC_UNARY_FORMULA(X, exp, neurvec::exp)                            \
  NEURVEC_UNARY_FORMULA(X, expm1, detail::exp_minus_one)                 \
  NEURVEC_UNARY_FORMULA(X, exprel, detail::exprel)                       \
  NEURVEC_UNARY_FORMULA(X, log, neurvec::log)                            \
  NEURVEC_UNARY_FORMULA(X, log1p, detail::log_one_plus)                  \
  NEURVEC_UNARY_FORMULA(X, log10, detail::common_log)                    \
  NEURVEC_UNARY_FORMULA(X, sqrt, neurvec::sqrt)                          \
  NEURVEC_BINARY_FORMULA(X, pow, neurvec::pow)                           \
  NEURVEC_UNARY_FORMULA(X, abs, neurvec::fabs)                           \
  NEURVEC_BINARY_FORMULA(X, min, neurvec::minimum)                       \
  NEURVEC_BINARY_FORMULA(X, max, neurvec::maximum)                       \
  NEURVEC_UNARY_FORMULA(X, floor, detail::round_down)                    \
  NEURVEC_UNARY_FORMULA(X, ceil, detail::round_up)                       \
  NEURVEC_BINARY_FORMULA(X, mod, detail::modulo)                         \
  NEURVEC_UNARY_FORMULA(X, sign, detail::sign_of)                        \
  NEURVEC_UNARY_FORMULA(X, erf, detail::error_function)                  \
  NEURVEC_UNARY_FORMULA(X, factorial, detail::factorial)                 \
  NEURVEC_BINARY_FORMULA(X, is_below, detail::is_below)                  \
  NEURVEC_BINARY_FORMULA(X, is_at_most, detail::is_at_most)              \
  NEURVEC_BINARY_FORMULA(X, is_equal, detail::is_equal)                  \
  NEURVEC_BINARY_FORMULA(X, both, detail::both)                          \
  NEURVEC_BINARY_FORMULA(X, either, detail::either)                      \
  NEURVEC_BINARY_FORMULA(X, keep_if, detail::keep_if)                    \
  NEURVEC_BINARY_FORMULA(X, keep_unless, detail::keep_unless)            \
  NEURVEC_UNARY_FORMULA(X, inverse_exprel, detail::inverse_exprel)       \
  NEURVEC_UNARY_FORMULA(X, finite_or_zero, detail::finite_or_zero)       \
  NEURVEC_BINARY_FORMULA(X, not_before, detail::not_before)              \
  NEURVEC_BINARY_FORMULA(X, not_after, detail::not_after)                \
  NEURVEC_BINARY_FORMULA(X, or_else, detail::or_else)                    \
  NEURVEC_BINARY_FORMULA(X, rough_size, detail::rough_size)              \
  NEURVEC_UNARY_FORMULA(X, normal_reciprocal, detail::normal_reciprocal) \
  NEURVEC_BINARY_FORMULA(X, product_error, detail::product_error)        \
  NEURVEC_BINARY_FORMULA(X, quotient_error, detail::quotient_error)
// NOLINTEND(bugprone-macro-parentheses)

namespace neurvec::detail {

/// Of any node that has operands. `table` is the graph's table data, from the node's `index` on.
NEURVEC_HD double value_of(Operator op, const double* table, double x, double y) {
  switch (op) {
#define NEURVEC_CASE(name, arity, code, formula) \
  case Operator::name:                           \
    return formula;
    NEURVEC_FOR_EACH_FORMULA(NEURVEC_CASE)
#undef NEURVEC_CASE
    // The C library's sine and cosine serve any angle.
    case Operator::sin:
      return ::sin(x);
    case Operator::cos:
      return ::cos(x);
    case Operator::table_rank:
      return table_rank(table, x);
    case Operator::table_entry:
      return table_entry(table, x);
    case Operator::row_rank:
      return row_rank(table, x, y);
    case Operator::row_entry:
      return row_entry(table, x, y);
    default:
      return Limits<double>::not_a_number();
  }
}

}  // namespace neurvec::detail

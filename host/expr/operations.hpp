// Every operation that a graph or a program can hold. The table in operations.cpp defines each one, with its
// formula from formulas.hpp.
#pragma once

#include <array>
#include <span>
#include <string_view>

namespace neurvec::detail {

/// In the order of the table.
enum class Operator : unsigned char {
  // The leaves. An argument is a further input of a routine, such as the shift of a stiff step.
  constant,
  state,
  parameter,
  time,
  argument,
  // Arithmetic. half_power is x^0.5, which differs from sqrt at -0 and minus infinity.
  add,
  subtract,
  multiply,
  divide,
  negate,
  half_power,
  // The functions that an expression can call.
  sin,
  cos,
  tan,
  asin,
  acos,
  atan,
  atan2,
  sinh,
  cosh,
  tanh,
  asinh,
  acosh,
  atanh,
  exp,
  expm1,
  exprel,
  log,
  log1p,
  log10,
  sqrt,
  pow,
  abs,
  min,
  max,
  floor,
  ceil,
  mod,
  sign,
  erf,
  factorial,
  // Comparisons and logic, and the two halves of an `if`.
  is_below,
  is_at_most,
  is_equal,
  both,
  either,
  keep_if,
  keep_unless,
  // How many of a table's points lie at or below the operand, and a column's entry for such a rank.
  table_rank,
  table_entry,
  // The same in a table that has a row for each trajectory, whose number is the second operand.
  row_rank,
  row_entry,
  // What passes over the graph add.
  inverse_exprel,
  finite_or_zero,
  not_before,
  not_after,
  or_else,
  rough_size,
  normal_reciprocal,
  product_error,
  quotient_error,
  // Only a program has these. A uniform power's exponent is the same in all lanes.
  copy,
  multiply_add,
  select,
  uniform_power
};

namespace trait {
inline constexpr unsigned commutative = 1U << 0U;
/// Piecewise constant.
inline constexpr unsigned stepped = 1U << 1U;
/// Its value is 1 or 0.
inline constexpr unsigned truth = 1U << 2U;
/// It is NaN for some finite operands.
inline constexpr unsigned limited_domain = 1U << 3U;
/// Its derivative can be infinite.
inline constexpr unsigned singular = 1U << 4U;
/// Its operand is an angle.
inline constexpr unsigned periodic = 1U << 5U;
/// It is its second operand or 0, as its first one says.
inline constexpr unsigned branch = 1U << 6U;
/// It reads the table data, from the offset in its node's `index`.
inline constexpr unsigned tabulated = 1U << 7U;
/// It levels off, or its reciprocal does, once its operand is a few units from 0.
inline constexpr unsigned saturating = 1U << 8U;
/// It is 0 where its first operand is.
inline constexpr unsigned zero_at_zero = 1U << 9U;
}  // namespace trait

/// Where a derivative is taken: see term.hpp.
struct Site;
struct Term;
/// Where bounds are taken: see interval.hpp.
struct Box;
struct Interval;

struct Operation {
  Operator op;
  /// As an expression calls it, and another spelling. Each may be empty.
  std::string_view name = {};
  std::string_view alias = {};
  int arity = 0;
  /// Null for a leaf, for what reads a table, and for what only a program has.
  double (*value)(double x, double y) = nullptr;
  /// Records the same function on a tape of host/machine, in float32 and in float64.
  std::array<int (*)(int x, int y), 2> trace = {};
  /// Its C++: an operator's symbol, or a function template of kernels/math.hpp or kernels/functions.hpp.
  std::string_view code = {};
  /// Roughly its machine instructions. One that the kernels call, and do not expand, counts as 8.
  int cost = 1;
  unsigned traits = 0;
  /// Its bounds, from those of its operands.
  Interval (*bounds)(const Box& box) = nullptr;
  /// Its partial derivative. Null where that is 0 wherever it exists.
  Term (*slope)(const Site& site) = nullptr;

  bool is(unsigned trait) const { return (traits & trait) != 0; }
};

std::span<const Operation> operations();

inline const Operation& operation(Operator op) {
  return operations()[static_cast<std::size_t>(op)];
}

}  // namespace neurvec::detail

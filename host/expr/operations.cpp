#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

#include <neurvec/host/expr/formulas.hpp>
#include <neurvec/host/expr/interval.hpp>
#include <neurvec/host/machine/traced.hpp>

namespace neurvec::detail {
namespace {

/// The derivative of log(exprel(x)), from `reciprocal` = 1 / exprel(x). Near 0 a series avoids cancellation.
Term exprel_growth(const Term& x, const Term& reciprocal) {
  const Term square = x * x;
  const Term odd = 1.0 / 12 + square * (-1.0 / 720 + (1.0 / 30240) * square);
  return choose(square < x.number(0.0025), 0.5 + x * odd, 1 - (1 - reciprocal) / x);
}

/// y 0^(y - 1).
Term power_slope_at_zero(const Term& y) {
  const Term one = y.number(1);
  return choose(y < one, y.call(Operator::keep_if, y.number(infinity)), y <= one);
}

template <class Real, class Function>
int traced(int x, int y) {
  return Function()(Traced<Real>::of(x), Traced<Real>::of(y)).value();
}

template <class Function>
constexpr std::array<int (*)(int, int), 2> traces_of(Function /*function*/) {
  return {traced<float, Function>, traced<double, Function>};
}

template <Operator Op>
double value_at(double x, double y) {
  return value_of(Op, nullptr, x, y);
}

template <Operator Op>
struct Definition;

#define NEURVEC_TRACE(formula) \
  traces_of([]([[maybe_unused]] const auto& x, [[maybe_unused]] const auto& y) { return formula; })
#define NEURVEC_DEFINE(op, operands, text, formula)       \
  template <>                                             \
  struct Definition<Operator::op> {                       \
    static constexpr int arity = operands;                \
    static constexpr auto trace = NEURVEC_TRACE(formula); \
    static constexpr std::string_view code = text;        \
  };
NEURVEC_FOR_EACH_FORMULA(NEURVEC_DEFINE)
// A row's arity, value, trace and code.
#define NEURVEC_OF(op) Definition<op>::arity, value_at<op>, Definition<op>::trace, Definition<op>::code
// The derivative of f(x, y), by x if `by_x` and else by y.
#define NEURVEC_SLOPE(formula)                           \
  [](const Site& site) -> Term {                         \
    [[maybe_unused]] const auto& [f, x, y, by_x] = site; \
    return formula;                                      \
  }

constexpr auto operation_table = [] {
  using enum Operator;
  using namespace trait;
  using namespace bounds;
  constexpr unsigned zero = zero_at_zero;
  constexpr unsigned partial = limited_domain | singular;
  // clang-format off
  return std::to_array<Operation>({
      {constant}, {state}, {parameter}, {time}, {argument},

      {add, "", "", NEURVEC_OF(add), 1, commutative, rising, NEURVEC_SLOPE(x.number(1))},
      {subtract, "", "", NEURVEC_OF(subtract), 1, 0, difference, NEURVEC_SLOPE(x.number(by_x ? 1 : -1))},
      {multiply, "", "", NEURVEC_OF(multiply), 1, commutative, product, NEURVEC_SLOPE(by_x ? y : x)},
      {divide, "", "", NEURVEC_OF(divide), 1, singular | zero, quotient, NEURVEC_SLOPE(by_x ? 1 / y : -(f * (1 / y)))},
      {negate, "", "", NEURVEC_OF(negate), 1, zero, falling, NEURVEC_SLOPE(x.number(-1))},
      {half_power, "", "", NEURVEC_OF(half_power), 1, partial | zero, rising_from<0>, NEURVEC_SLOPE(0.5 / f)},

      // The kernels compute the sine and cosine together.
      {sin, "sin", "", 1, value_at<sin>, NEURVEC_TRACE(neurvec::sin(x)), "sin", 16, periodic | zero, wave,
       NEURVEC_SLOPE(x.call(cos))},
      {cos, "cos", "", 1, value_at<cos>, NEURVEC_TRACE(neurvec::cos(x)), "cos", 16, periodic, wave,
       NEURVEC_SLOPE(-x.call(sin))},
      {tan, "tan", "", NEURVEC_OF(tan), 8, periodic | zero, tangent, NEURVEC_SLOPE(1 + f * f)},
      {asin, "asin", "arcsin", NEURVEC_OF(asin), 8, partial | zero, within_one,
       NEURVEC_SLOPE(1 / (1 - x * x).call(sqrt))},
      {acos, "acos", "arccos", NEURVEC_OF(acos), 8, partial, within_one,
       NEURVEC_SLOPE(-(1 / (1 - x * x).call(sqrt)))},
      {atan, "atan", "arctan", NEURVEC_OF(atan), 8, saturating | zero, rising, NEURVEC_SLOPE(1 / (1 + x * x))},
      {atan2, "atan2", "arctan2", NEURVEC_OF(atan2), 8, singular, angle,
       NEURVEC_SLOPE((by_x ? y : -x) * (1 / (x * x + y * y)))},
      {sinh, "sinh", "", NEURVEC_OF(sinh), 8, singular | zero, rising, NEURVEC_SLOPE(x.call(cosh))},
      {cosh, "cosh", "", NEURVEC_OF(cosh), 8, singular | saturating, even, NEURVEC_SLOPE(x.call(sinh))},
      {tanh, "tanh", "", NEURVEC_OF(tanh), 8, saturating | zero, rising, NEURVEC_SLOPE(1 - f * f)},
      {asinh, "asinh", "", NEURVEC_OF(asinh), 8, zero, rising, NEURVEC_SLOPE(1 / (1 + x * x).call(sqrt))},
      {acosh, "acosh", "", NEURVEC_OF(acosh), 8, partial, rising_from<1>, NEURVEC_SLOPE(1 / (-1 + x * x).call(sqrt))},
      {atanh, "atanh", "", NEURVEC_OF(atanh), 8, partial | zero, within_one, NEURVEC_SLOPE(1 / (1 - x * x))},
      {exp, "exp", "", NEURVEC_OF(exp), 26, singular | saturating, rising, NEURVEC_SLOPE(f)},
      {expm1, "expm1", "", NEURVEC_OF(expm1), 24, singular | saturating | zero, rising, NEURVEC_SLOPE(x.call(exp))},
      {exprel, "exprel", "", NEURVEC_OF(exprel), 28, singular | saturating, rising,
       NEURVEC_SLOPE(f * exprel_growth(x, 1 / f))},
      {log, "log", "ln", NEURVEC_OF(log), 32, partial, rising_from<0>, NEURVEC_SLOPE(1 / x)},
      {log1p, "log1p", "", NEURVEC_OF(log1p), 8, partial | zero, rising_from<-1>, NEURVEC_SLOPE(1 / (1 + x))},
      {log10, "log10", "", NEURVEC_OF(log10), 8, partial, rising_from<0>, NEURVEC_SLOPE(std::numbers::log10e / x)},
      {sqrt, "sqrt", "", NEURVEC_OF(sqrt), 1, partial | zero, rising_from<0>, NEURVEC_SLOPE(0.5 / f)},
      {pow, "pow", "", NEURVEC_OF(pow), 85, partial | zero, power,
       NEURVEC_SLOPE(by_x ? choose(x, y * f / x, power_slope_at_zero(y)) : f.call(keep_if, f * x.call(log)))},
      // At a tie, these three take the side on which x - y is positive. A smooth sum of them then has its slope.
      {abs, "abs", "", NEURVEC_OF(abs), 1, zero, even, NEURVEC_SLOPE(1 - 2 * (x < x.number(0)))},
      {min, "min", "", NEURVEC_OF(min), 4, 0, rising, NEURVEC_SLOPE(by_x ? x < y : 1 - (x < y))},
      {max, "max", "", NEURVEC_OF(max), 4, 0, rising, NEURVEC_SLOPE(by_x ? 1 - (x < y) : x < y)},
      {floor, "floor", "", NEURVEC_OF(floor), 8, stepped, rising},
      {ceil, "ceil", "", NEURVEC_OF(ceil), 8, stepped, rising},
      {mod, "mod", "", NEURVEC_OF(mod), 8, 0, modulus, NEURVEC_SLOPE(by_x ? x.number(1) : -(x / y).call(floor))},
      {sign, "sign", "", NEURVEC_OF(sign), 8, stepped | zero, rising},
      {erf, "erf", "", NEURVEC_OF(erf), 8, saturating | zero, rising,
       NEURVEC_SLOPE(2 * std::numbers::inv_sqrtpi * (-(x * x)).call(exp))},
      {factorial, "factorial", "", NEURVEC_OF(factorial), 8, limited_domain, rising},

      {is_below, "", "", NEURVEC_OF(is_below), 1, stepped | truth, comparison},
      {is_at_most, "", "", NEURVEC_OF(is_at_most), 3, stepped | truth, comparison},
      {is_equal, "", "", NEURVEC_OF(is_equal), 2, stepped | truth, equality},
      {both, "", "", NEURVEC_OF(both), 1, stepped | truth, rising},
      {either, "", "", NEURVEC_OF(either), 1, stepped | truth, rising},
      {keep_if, "", "", NEURVEC_OF(keep_if), 2, branch, half_of_if},
      {keep_unless, "", "", NEURVEC_OF(keep_unless), 2, branch, half_of_if},

      {table_rank, "", "", 1, nullptr, {}, "table_rank", 1, stepped | tabulated, rising},
      // Between two breakpoints, a table is monotonic.
      {table_entry, "", "", 1, nullptr, {}, "table_entry", 1, tabulated, monotonic},

      {row_rank, "", "", 2, nullptr, {}, "row_rank", 8, stepped | tabulated, rising},
      {row_entry, "", "", 2, nullptr, {}, "row_entry", 4, tabulated, monotonic},
      {inverse_exprel, "", "", NEURVEC_OF(inverse_exprel), 28, singular | saturating, falling,
       NEURVEC_SLOPE(-(f * exprel_growth(x, f)))},
      {finite_or_zero, "", "", NEURVEC_OF(finite_or_zero), 1, 0, unchanged, NEURVEC_SLOPE(f.call(is_equal, x))},
      {not_before, "", "", NEURVEC_OF(not_before), 1, 0, rising, NEURVEC_SLOPE(x.number(by_x ? 1 : 0))},
      {not_after, "", "", NEURVEC_OF(not_after), 1, 0, rising, NEURVEC_SLOPE(x.number(by_x ? 1 : 0))},
      {or_else, "", "", NEURVEC_OF(or_else), 2, singular, rising,
       NEURVEC_SLOPE(by_x ? x.call(is_equal, x) : 1 - x.call(is_equal, x))},
      // Nothing is differentiated or bounded after these.
      {rough_size, "", "", NEURVEC_OF(rough_size), 2, 0, larger_size},
      {normal_reciprocal, "", "", NEURVEC_OF(normal_reciprocal), 1, 0, reciprocal},
      {product_error, "", "", NEURVEC_OF(product_error), 1, commutative, roundoff<product>},
      {quotient_error, "", "", NEURVEC_OF(quotient_error), 2, 0, roundoff<quotient>},

      {copy, "", "", 1},
      {multiply_add, "", "", 3, nullptr, {}, "mul_add"},
      {select, "", "", 3, nullptr, {}, "pick"},
      {uniform_power, "", "", 2, nullptr, {}, "shared_power"}});
  // clang-format on
}();

#undef NEURVEC_TRACE
#undef NEURVEC_DEFINE
#undef NEURVEC_OF
#undef NEURVEC_SLOPE

static_assert(std::ranges::is_sorted(operation_table, {}, &Operation::op) &&
              operation_table.size() == static_cast<std::size_t>(Operator::uniform_power) + 1);

}  // namespace

std::span<const Operation> operations() {
  return operation_table;
}

}  // namespace neurvec::detail

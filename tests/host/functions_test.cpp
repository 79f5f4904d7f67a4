// The functions of the expression language, against the C library in extended precision.
#include <fmt/core.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <limits>
#include <nlohmann/json.hpp>
#include <numbers>
#include <random>

#include <neurvec/host/accuracy/trace.hpp>
#include <neurvec/host/expr/parser.hpp>
#include <neurvec/host/support/numbers.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {

namespace {

using Wide = long double;

struct Expression {
  const char* text;
  Wide (*exact)(Wide x, Wide y);
  /// In units in the last place, to which `per_y` times |y| is added.
  double allowed = 4;
  double per_y = 0;
  /// Whether it is one of the two that are only accurate against 1, and for angles that resolve a turn.
  bool periodic = false;
  /// C99 lets min and max return either zero.
  bool either_zero = false;
};

Wide python_mod(Wide x, Wide period) {
  const Wide rest = std::fmod(x, period);
  return rest * period < 0 ? rest + period : rest;
}

#define UNARY(text, value) text, [](Wide x, Wide) -> Wide { return value; }
#define BINARY(text, value) text, [](Wide x, Wide y) -> Wide { return value; }
const std::vector<Expression>& expressions() {
  static const std::vector<Expression> all = {
      {UNARY("sin(x)", std::sin(x)), 2, 0, true},
      {UNARY("cos(x)", std::cos(x)), 2, 0, true},
      {UNARY("tan(x)", std::tan(x))},
      {UNARY("asin(x)", std::asin(x))},
      {UNARY("acos(x)", std::acos(x))},
      {UNARY("atan(x)", std::atan(x))},
      {UNARY("sinh(x)", std::sinh(x))},
      {UNARY("cosh(x)", std::cosh(x))},
      {UNARY("tanh(x)", std::tanh(x))},
      {UNARY("exp(x)", std::exp(x)), 2},
      {UNARY("log(x)", std::log(x)), 2},
      {UNARY("sqrt(x)", std::sqrt(x)), 1},
      {UNARY("abs(x)", std::abs(x)), 0},
      {UNARY("x^0.5", std::pow(x, 0.5L)), 1},
      {UNARY("x^0", std::pow(x, 0.0L)), 0},
      {UNARY("x^3", std::pow(x, 3.0L))},
      {UNARY("x^-1", std::pow(x, -1.0L))},
      {UNARY("x^-2", std::pow(x, -2.0L))},
      {UNARY("x^-2.5", std::pow(x, -2.5L))},
      {UNARY("0^x", std::pow(0.0L, x)), 0},
      {UNARY("(-1)^x", std::pow(-1.0L, x)), 0},
      {UNARY("floor(x)", std::floor(x)), 0, 0, false, true},
      {UNARY("ceil(x)", std::ceil(x)), 0, 0, false, true},
      {UNARY("sign(x)", x > 0 ? 1 : (x < 0 ? -1 : x)), 0},
      {UNARY("erf(x)", std::erf(x))},
      {UNARY("expm1(x)", std::expm1(x))},
      {UNARY("log1p(x)", std::log1p(x))},
      {UNARY("log10(x)", std::log10(x))},
      {UNARY("asinh(x)", std::asinh(x))},
      {UNARY("acosh(x)", std::acosh(x))},
      {UNARY("atanh(x)", std::atanh(x))},
      {UNARY("factorial(x)", x >= 0 && x == std::floor(x) ? std::tgamma(x + 1) : std::nanl(""))},
      {UNARY("x^five", std::pow(x, 5.0L))},
      {UNARY("x^half", std::pow(x, 0.5L))},
      {UNARY("exprel(if(80 < x < 800, 80, x))",
             x == 0 ? 1 : (x >= 800 ? HUGE_VALL : (x > 80 ? std::expm1(80.0L) / 80 : std::expm1(x) / x)))},
      {BINARY("mod(floor(min(abs(x), 999)), -7) + mod(-floor(min(abs(y), 999)), 2.5)",
              python_mod(std::isnan(x) ? x : std::floor(std::fmin(std::abs(x), 999)), -7) +
                  python_mod(std::isnan(y) ? y : -std::floor(std::fmin(std::abs(y), 999)), 2.5)),
       0, 0, false, true},
      {BINARY("(x < y) + 2*(x <= y) + 4*(x > y) + 8*(x >= y) + 16*(x == y) + 32*(x != y)",
              (x < y) + 2 * (x <= y) + 4 * (x > y) + 8 * (x >= y) + 16 * (x == y) + 32 * (x != y)),
       0},
      {BINARY("(x and y) + 2*(x or y) + 4*(not x)",
              (x != 0 && y != 0) + 2 * (x != 0 || y != 0) + 4 * (x == 0)),
       0},
      {BINARY("if(x > 0, sqrt(x), y)", x > 0 ? std::sqrt(x) : y), 1, 0, false, true},
      {BINARY("pow(x, y)", std::pow(x, y)), 3, 0.25},
      {BINARY("atan2(x, y)", std::atan2(x, y))},
      {BINARY("min(x, y)", std::isunordered(x, y) ? x + y : std::fmin(x, y)), 0, 0, false, true},
      {BINARY("max(x, y)", std::isunordered(x, y) ? x + y : std::fmax(x, y)), 0, 0, false, true}};
  return all;
}
#undef UNARY
#undef BINARY

struct Arguments {
  double x;
  double y;
};

/// Every pair of the values at which a function changes its rule, or an algorithm its path.
template <class Real>
std::vector<Arguments> special_pairs() {
  using Limits = std::numeric_limits<Real>;
  const double whole = 1 / Limits::epsilon();
  const double overflow = std::log(Limits::max());
  Values values = {0,
                   0.5,
                   1,
                   2,
                   2.5,
                   3,
                   std::numbers::pi / 2,
                   1e-20,
                   1e4,
                   overflow - 0.1,
                   overflow + 0.1,
                   overflow + 1,
                   whole / 2 + 0.5,
                   whole + 1,
                   2 * whole + 2,
                   Limits::min(),
                   Limits::max(),
                   infinity,
                   std::nan("")};
  for (const double value : Values(values)) values.push_back(-value);
  std::vector<Arguments> pairs;
  for (const double x : values) {
    for (const double y : values) pairs.push_back({static_cast<Real>(x), static_cast<Real>(y)});
  }
  return pairs;
}

template <class Real>
std::vector<Arguments> random_pairs(int count) {
  std::mt19937_64 random(test_seed());
  std::uniform_real_distribution<double> unit(-1, 1);
  std::vector<Arguments> pairs(count);
  for (int i = 0; i < count; ++i) {
    const double x = std::array{unit(random), 80 * unit(random), std::exp(12 * unit(random))}[i % 3];
    const double y = i % 2 == 0 ? 6 * unit(random) : std::round(40 * unit(random));
    pairs[i] = {static_cast<Real>(x), static_cast<Real>(y)};
  }
  return pairs;
}

/// [expression][pair]. One Euler step of 1 from -0 gives each derivative exactly, the sign of a zero too.
Values computed(const std::vector<Arguments>& pairs, Precision precision) {
  Json system = {{"states", {"x", "y"}},
                 {"parameters", {{"five", 5}, {"half", 0.5}}},
                 {"equations", {{"x", 0}, {"y", 0}}}};
  for (const Expression& expression : expressions()) {
    const std::string name = fmt::format("f{}", system["states"].size());
    system["states"].push_back(name);
    system["equations"][name] = expression.text;
  }
  Values inputs((2 + expressions().size()) * pairs.size(), -0.0);
  for (std::size_t i = 0; i < pairs.size(); ++i) {
    inputs[i] = pairs[i].x;
    inputs[pairs.size() + i] = pairs[i].y;
  }
  const Trace result = trace(Dynamics(tested_device(), read_config({{"system", system}}).system),
                             {{Scheme::euler, 1}}, precision, make_timeline(0, 1, 1), inputs);
  return {result.last()[2], result.last().data + inputs.size()};
}

template <class Real>
bool agrees(const Expression& expression, const Arguments& at, double ours) {
  using Limits = std::numeric_limits<Real>;
  const Wide exact = expression.exact(at.x, at.y);
  const auto rounded = static_cast<Real>(exact);
  if (std::isnan(exact)) return std::isnan(ours);
  if (expression.periodic && std::abs(at.x) > (sizeof(Real) == 4 ? 1e5 : 1e12)) return true;
  if (expression.periodic && at.x != 0)
    return std::abs(ours - exact) <= expression.allowed * Limits::epsilon();
  const bool any_sign = expression.either_zero && exact == 0;
  if (!any_sign && std::signbit(ours) != std::signbit(exact)) return false;
  if (std::isinf(rounded) || rounded == 0) return ours == rounded;
  // The CPU kernels flush what is subnormal to 0, within a function too.
  if (std::abs(ours - exact) <= Limits::min()) return true;
  const double allowed =
      expression.allowed +
      (expression.per_y > 0 && std::abs(exact) != 1 ? expression.per_y * std::abs(at.y) : 0);
  return std::abs(ours - exact) <= allowed * std::ldexp(Wide{Limits::epsilon()}, std::ilogb(rounded));
}

template <class Real>
void check_all(const std::vector<Arguments>& pairs, const Values& results) {
  REQUIRE(results.size() == pairs.size() * expressions().size());
  Settings wrong;
  for (std::size_t i = 0; i < results.size() && wrong.size() < 20; ++i) {
    const Expression& expression = expressions()[i / pairs.size()];
    const Arguments& at = pairs[i % pairs.size()];
    if (!agrees<Real>(expression, at, results[i])) {
      wrong.push_back(fmt::format("{} at x = {}, y = {} in {}: {}, not {}\n", expression.text, at.x, at.y,
                                  name_of(precision_of<Real>), results[i],
                                  static_cast<double>(expression.exact(at.x, at.y))));
    }
  }
  CHECK(wrong == Settings{});
}

/// Calls `check` with a float, and with a double.
template <class Check>
void in_both_precisions(const Check& check) {
  check(0.0F);
  check(0.0);
}

}  // namespace

TEST_CASE("the table of expressions has every function of the language", "[functions]") {
  for (const Operation& function : operations()) {
    if (function.name.empty()) continue;
    const std::string call = fmt::format("{}(", function.name);
    INFO(function.name);
    CHECK(std::any_of(expressions().begin(), expressions().end(),
                      [&](const Expression& tested) { return std::string(tested.text).starts_with(call); }));
  }
}

TEST_CASE("every function agrees with the C library at special values", "[functions]") {
  in_both_precisions([]<class Real>(Real /*tag*/) {
    check_all<Real>(special_pairs<Real>(), computed(special_pairs<Real>(), precision_of<Real>));
  });
}

TEST_CASE("every function has its accuracy at ordinary values", "[functions]") {
  in_both_precisions([]<class Real>(Real /*tag*/) {
    const std::vector<Arguments> pairs = random_pairs<Real>(&tested_device() == &cpu_device() ? 30000 : 300);
    check_all<Real>(pairs, computed(pairs, precision_of<Real>));
  });
}

TEST_CASE("no lane's result depends on its neighbours", "[functions][cpu_only]") {
  in_both_precisions([]<class Real>(Real /*tag*/) {
    std::vector<Arguments> pairs = special_pairs<Real>();
    for (const Arguments& pair : random_pairs<Real>(3000)) pairs.push_back(pair);
    std::shuffle(pairs.begin(), pairs.end(), std::mt19937(test_seed()));
    // So many copies of each that they fill a pack.
    constexpr std::size_t copies = tuning::cpu_grain;
    std::vector<Arguments> apart;
    for (const Arguments& pair : pairs) apart.insert(apart.end(), copies, pair);
    const Values mixed = computed(pairs, precision_of<Real>);
    const Values alone = computed(apart, precision_of<Real>);
    Settings changed;
    for (std::size_t i = 0; i < mixed.size() && changed.size() < 20; ++i) {
      const bool same = std::bit_cast<Index>(mixed[i]) == std::bit_cast<Index>(alone[i * copies]);
      if (!same && !(std::isnan(mixed[i]) && std::isnan(alone[i * copies]))) {
        changed.push_back(fmt::format("{} at x = {}, y = {}: {} and {}\n",
                                      expressions()[i / pairs.size()].text, pairs[i % pairs.size()].x,
                                      pairs[i % pairs.size()].y, mixed[i], alone[i * copies]));
      }
    }
    CHECK(changed == Settings{});
  });
}

TEST_CASE("the host, which works out constants and initial states, follows the same rules",
          "[functions][cpu_only]") {
  const std::vector<Arguments> pairs = special_pairs<double>();
  Values results;
  Values nodes;
  for (const Expression& expression : expressions()) {
    Graph graph;
    const int root = parse({"here", expression.text}, make_scope(graph, {"x", "y"}, {"five", "half"}), graph);
    for (const Arguments& at : pairs) {
      graph.evaluate(Values{at.x, at.y}, Values{5, 0.5}, 0, nodes);
      results.push_back(nodes[root]);
    }
  }
  check_all<double>(pairs, results);
}

}  // namespace neurvec::detail

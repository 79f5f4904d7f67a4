#include <cmath>
#include <nlohmann/json.hpp>
#include <random>

#include <neurvec/host/compile/sparse_lu.hpp>
#include <neurvec/host/expr/jacobian.hpp>
#include <neurvec/kernels/adaptive/linear.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {
namespace {

struct Differentiated {
  explicit Differentiated(const std::string& formula)
      : equations(parse_config(R"({"system": {"states": ["x", "y"], "equations": {"y": 0}, "tables": {
                "ramp": {"x": [0, 1, 2], "y": [3, 5, 4]}, "stairs": {"x": [0, 1], "y": [2, 7], "interpolation": "previous"}}}})",
                               {"system.equations.x=" + formula})
                      .system.equations),
        jacobian(differentiate(equations.graph, equations.derivatives)) {}

  /// `at` is x, y and t.
  double value(int node, const Values& at) const {
    Values all;
    equations.graph.evaluate(at, {}, at[2], all);
    return all[node];
  }
  Values gradient(const Values& at) const {
    Values slopes = {0, 0, value(jacobian.time_derivative[0], at)};
    for (const auto& [state, node] : jacobian.rows[0]) slopes[state] = value(node, at);
    return slopes;
  }
  Values differences(const Values& at) const {
    Values slopes;
    for (int i = 0; i < 3; ++i) {
      Values above = at;
      Values below = at;
      above[i] += 1e-6;
      below[i] -= 1e-6;
      slopes.push_back((value(equations.derivatives[0], above) - value(equations.derivatives[0], below)) /
                       2e-6);
    }
    return slopes;
  }

  Equations equations;
  Jacobian jacobian;
};

}  // namespace

TEST_CASE("every function's derivative agrees with differences", "[equations]") {
  std::vector<std::string> formulas = {"x*x*y - t/(x + y)",
                                       "-x^0.5 + y^-3",
                                       "2^x*t",
                                       "abs(x - 2*y)",
                                       "3",
                                       "acosh(2 + x*y + t) + y*factorial(floor(3.1 + x))",
                                       "if(x < y and not t > 1, x*y*t, log(-x))",
                                       "if(x > y or t == 2, sqrt(-y), y^3*t)",
                                       "(x - 0.4)/(exp((x - 0.4)/y) - 1)",
                                       "exprel((x - 0.4)*t)",
                                       "exprel(x - 0.41) + exprel(-50*y)",
                                       "ramp(x*y + t) + t*stairs(y)"};
  for (const Operation& function : operations()) {
    // Those two have no value at the usual place, and stand above.
    if (function.name.empty() || function.name == "acosh" || function.name == "factorial") continue;
    formulas.push_back(std::string(function.name) + (function.arity == 1 ? "(x*y + t/4)" : "(x*t, y + x)"));
    if (function.arity == 2) formulas.push_back(std::string(function.name) + "(y + t, x*x*t)");
  }
  for (const std::string& formula : formulas) {
    INFO(formula);
    const Differentiated f(formula);
    CHECK(max_difference(f.gradient({0.4, 0.7, 0.9}), f.differences({0.4, 0.7, 0.9})) < 1e-7);
  }
}

TEST_CASE("a derivative that is infinite at a valid state counts as 0, and spares the other terms",
          "[equations]") {
  for (const std::string term : {"sqrt(x)", "x^0.5", "x^0.3", "sqrt(max(x, 0))", "y*sqrt(x*x)", "asin(1 - x)",
                                 "atan2(x, x*y)", "1/(1 + (y/x)^2.5)", "x^(y + 1)"}) {
    INFO(term);
    CHECK(Differentiated(term + " - 7*x").gradient({0, 1, 0}) == Values{-7, 0, 0});
  }
}

TEST_CASE("an arrow matrix is factored without fill, wherever its full row stands", "[equations]") {
  std::vector<std::vector<int>> pattern(50, {0});
  for (int column = 1; column < 50; ++column) pattern[0].push_back(column);
  CHECK(plan_elimination(pattern).columns.size() == 3 * 50 - 2);
}

TEST_CASE("the tables of a random sparse matrix solve it", "[equations]") {
  constexpr int size = 40;
  std::mt19937 random(test_seed());
  std::uniform_real_distribution<double> uniform(-1, 1);
  for (int per_row = 0; per_row < 6; ++per_row) {
    std::vector<std::vector<int>> pattern(size);
    std::vector<Values> jacobian(size, Values(size));
    for (int i = 0; i < size * per_row; ++i)
      jacobian[i % size][pattern[i % size].emplace_back(random() % size)] = uniform(random);
    const Elimination plan = plan_elimination(pattern);
    Vec<double, size * size> w{};
    Vec<double, size> x{};
    Values wanted(size);
    for (double& value : wanted) value = uniform(random);
    for (int row = 0; row < size; ++row) {
      for (int entry = plan.starts[row]; entry < plan.starts[row + 1]; ++entry)
        w[entry] = jacobian[plan.state(row)][plan.columns[entry]];
      x[row] = 7 * wanted[row];
      for (int column = 0; column < size; ++column) x[row] -= jacobian[row][column] * wanted[column];
    }
    const std::vector<int> ranks = plan.ranks();
    const SparseRows rows{.starts = plan.starts.data(),
                          .diagonals = plan.diagonals.data(),
                          .columns = plan.columns.data(),
                          .ranks = ranks.data(),
                          .count = size};
    Vec<double, size> scratch;
    factor_rows(rows, 7.0, w, scratch);
    substitute_rows(rows, w, x, 0, size);
    CHECK(max_difference({x.values, x.values + size}, wanted) < 1e-13);
  }
}

}  // namespace neurvec::detail

#include <cmath>
#include <random>

#include <neurvec/host/expr/interval.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {

TEST_CASE("every operation's bounds hold its values", "[equations]") {
  std::mt19937_64 generator(test_seed());
  std::uniform_real_distribution<double> share(0, 1);
  for (const Operation& function : operations()) {
    if (function.value == nullptr) continue;
    INFO(function.name << " " << function.code);
    REQUIRE(function.bounds != nullptr);
    Graph graph;
    const auto input = [&](int index) { return Term{graph, graph.input(Operator::state, index)}; };
    const Interval x{input(0), input(1)};
    const Interval y = function.arity == 1 ? x : Interval{input(2), input(3)};
    const Interval bounds = function.bounds(
        {.node = {.op = function.op, .operands = {0, function.arity == 1 ? -1 : 2}}, .x = x, .y = y});
    const bool logical = function.op == Operator::both || function.op == Operator::either;
    int outside = 0;
    for (int trial = 0; trial < 300; ++trial) {
      Values ends;
      Values point;
      for (int operand = 0; operand < 2; ++operand) {
        const double low = 8 * share(generator) - 4;
        const double width = std::pow(10, 3 * share(generator) - 2);
        Values drawn = {low, low + width * share(generator), low + width};
        if (logical || (function.is(trait::branch) && operand == 0)) {
          for (double& value : drawn) value = value > 0 ? 1 : 0;
        }
        ends.insert(ends.end(), {drawn[0], drawn[2]});
        point.push_back(drawn[1]);
      }
      const double value = function.value(point[0], point[function.arity - 1]);
      if (!std::isfinite(value)) continue;
      Values all;
      graph.evaluate(ends, {}, 0, all);
      const double rounding = 1e-12 * std::abs(value);
      outside += all[bounds.low.id] <= value + rounding && value - rounding <= all[bounds.high.id] ? 0 : 1;
    }
    CHECK(outside == 0);
  }
}

}  // namespace neurvec::detail

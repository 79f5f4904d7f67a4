// The CPU's emitted kernels: random graphs against their own evaluation, and what a process keeps of them.
#include <fmt/core.h>
#include <malloc.h>

#include <algorithm>
#include <cmath>
#include <fstream>
#include <limits>
#include <nlohmann/json.hpp>
#include <optional>
#include <random>

#include <neurvec/host/neurvec.hpp>
#include <neurvec/host/solver/plain_step.hpp>
#include <neurvec/kernels/functions.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {
namespace {

constexpr int graph_inputs = 6;

bool is_sum(Operator op) {
  return op == Operator::add || op == Operator::subtract;
}

/// Whether every precision rounds it as the graph's float64 would be rounded.
bool is_exact(Operator op) {
  using enum Operator;
  return op <= half_power || op == sqrt || (op >= abs && op <= sign && op != mod) ||
         (op >= is_below && op != inverse_exprel);
}

/// Each operation reads any earlier ones, so that far more values are live than there are registers. Those
/// that need not be exact are slopes, and so can be seen; as are sums, which may be fused, and those that
/// nothing reads.
System random_system(std::mt19937& random, int operations) {
  System system;
  Graph& graph = system.equations.graph;
  std::vector<int> moving;
  moving.reserve(operations);
  std::vector<int> fixed = {graph.constant(1), graph.constant(0.5), graph.constant(-3)};
  for (int i = 0; i < graph_inputs; ++i) moving.push_back(graph.input(Operator::state, i));
  for (const double value : {2.0, 3.0, 2.5, -1.0, 0.0}) {
    fixed.push_back(graph.input(Operator::parameter, static_cast<int>(system.parameters.size())));
    system.parameters.push_back(
        {fmt::format("p{}", system.parameters.size()), Distribution::constant(value)});
  }
  const auto one_of = [&](const auto& items) { return items[random() % items.size()]; };
  while (std::ssize(moving) < operations) {
    const Operation rule = random() % 2 == 0
                               ? operation(one_of(std::array{Operator::add, Operator::subtract,
                                                             Operator::multiply, Operator::negate}))
                               : one_of(detail::operations());
    if (rule.value == nullptr) continue;
    const int first = random() % 2 == 0 ? moving.back() : one_of(moving);
    const int node =
        graph.apply(rule.op, first, rule.arity == 1 ? -1 : one_of(random() % 4 == 0 ? fixed : moving));
    moving.push_back(is_exact(rule.op) || random() % 8 == 0 ? node
                                                            : graph.apply(Operator::finite_or_zero, node));
  }
  std::vector<bool> read(graph.nodes().size());
  for (auto id = static_cast<int>(read.size()) - 1; id >= 0; --id) {
    const Node& node = graph.nodes()[id];
    if (node.dynamic && (!read[id] || is_sum(node.op) || !is_exact(node.op)))
      system.equations.derivatives.push_back(id);
    for (const int operand : node.operands) read[std::max(operand, 0)] = true;
  }
  system.equations.derivatives.resize(
      std::max<std::size_t>(graph_inputs, system.equations.derivatives.size()), moving[0]);
  for (std::size_t i = 0; i < system.equations.derivatives.size(); ++i)
    system.states.push_back(fmt::format("u{}", i));
  return system;
}

/// Follows one trajectory through a graph. A slope is checked, and is then taken as it was found, so that no
/// error is passed on.
template <class Real>
class GraphCheck {
 public:
  GraphCheck(const System& system, const Values& u)
      : system_(system), nodes_(system.equations.graph.nodes()) {
    system.equations.graph.evaluate(u, system.coefficients(), 0, values_);
  }

  /// The first node that is wrong, or an empty text.
  std::string first_fault(const Values& slopes) {
    std::vector<const double*> seen(nodes_.size());
    for (std::size_t i = 0; i < slopes.size(); ++i) seen[system_.equations.derivatives[i]] = &slopes[i];
    for (int id = 0; id < std::ssize(nodes_); ++id) {
      const auto [first, second] = nodes_[id].operands;
      const bool computed = first >= 0 && nodes_[id].dynamic;
      const double x = computed ? values_[first] : 0;
      const double y = computed && second >= 0 ? values_[second] : x;
      values_[id] = rounded(computed ? result_of(nodes_[id].op, x, y) : values_[id]);
      if (seen[id] == nullptr) continue;
      const double found = *seen[id];
      if (!same(found, values_[id]) && !is_allowed(id, x, y, found))
        return fmt::format("{}({}, {}) is {}, not {}", operation(nodes_[id].op).code, x, y, values_[id],
                           found);
      values_[id] = found;
    }
    return {};
  }

 private:
  using Range = std::numeric_limits<Real>;

  /// The kernels flush subnormal numbers to 0.
  static double rounded(double x) {
    const auto narrow = static_cast<Real>(x);
    return std::abs(narrow) < Range::min() ? std::copysign(0.0, x) : narrow;
  }
  /// A rounding error is that of this precision.
  static double result_of(Operator op, double x, double y) {
    if (op == Operator::product_error) return std::fma(Real(x), Real(y), -Real(rounded(x * y)));
    if (op != Operator::quotient_error) return operation(op).value(x, y);
    return rounded(std::fma(-Real(rounded(x / y)), Real(y), Real(x))) / y;
  }
  static bool same(double a, double b) {
    return std::isnan(a) ? std::isnan(b) : a == b && std::signbit(a) == std::signbit(b);
  }

  /// `sign` times this node plus `other`, rounded once, if it is a product or the negative of one.
  std::optional<double> fused(int id, double sign, double other) const {
    const auto [first, second] = nodes_[id].operands;
    if (nodes_[id].op == Operator::negate) return fused(first, -sign, other);
    if (nodes_[id].op != Operator::multiply) return {};
    return rounded(std::fma(Real(sign * values_[first]), Real(values_[second]), Real(other)));
  }

  bool is_allowed(int id, double x, double y, double found) const {
    const Operator op = nodes_[id].op;
    const double wanted = values_[id];
    if (is_sum(op)) {
      const double sign = op == Operator::add ? 1 : -1;
      return same(found, fused(nodes_[id].operands[0], 1, sign * y).value_or(wanted)) ||
             same(found, fused(nodes_[id].operands[1], sign, x).value_or(wanted));
    }
    if (is_exact(op)) return false;
    // Its quotient is rounded, so it depends on the precision.
    if (op == Operator::mod)
      return same(found, modulo(Real(x), Real(y))) || std::abs(x / y) < Range::min() ||
             std::abs(found) < Range::min();
    const bool angle = op == Operator::sin || op == Operator::cos;
    if (angle && std::abs(x) > 1e4 && std::isfinite(x)) return true;
    // Near the ends of the range, a quotient of exponentials overflows or underflows a little early.
    if (std::abs(wanted) > Range::max() / 1000)
      return found * wanted > 0 && std::abs(found) > Range::max() / 2000;
    const double roundings =
        16 + (op == Operator::pow ? std::abs(y) : 0) + (op == Operator::factorial ? x : 0);
    return std::abs(found - wanted) <=
           roundings * Range::epsilon() * (angle ? 1 : std::abs(wanted)) + 1000 * Range::min();
  }

  const System& system_;
  const std::vector<Node>& nodes_;
  Values values_;
};

template <class Real>
void check_random_graph(std::mt19937& random, int operations) {
  constexpr int count = 75;
  constexpr double infinite = std::numeric_limits<double>::infinity();
  constexpr std::array special = {0.0,     -0.0,     1.0,       -1.0,
                                  3.0,     infinite, -infinite, std::numeric_limits<double>::quiet_NaN(),
                                  0x1p100, 0x1p-100};
  const System system = random_system(random, operations);
  const Index states = system.dimension();
  std::vector<Real> inputs(states * count);
  for (int i = 0; i < graph_inputs * count; ++i)
    inputs[i] = static_cast<Real>(i % 3 == 0 && random() % 2 == 0 ? special[random() % special.size()]
                                                                  : std::normal_distribution()(random));
  std::vector<Real> next(inputs.size());
  std::vector<Real> features(2 * inputs.size());
  const Dynamics dynamics(cpu_device(), system);
  PlainStep<Real>(dynamics, {Scheme::euler, 1}, count, nullptr)(dense(inputs.data(), states, count), 0,
                                                                dense(next.data(), states, count),
                                                                dense(features.data(), 2 * states, count));
  Index ordinary = 0;
  for (int trajectory = 0; trajectory < count; ++trajectory) {
    Values u;
    Values slopes;
    for (Index state = 0; state < states; ++state) {
      u.push_back(inputs[state * count + trajectory]);
      slopes.push_back(features[(states + state) * count + trajectory]);
      ordinary += std::isnormal(slopes.back()) ? 1 : 0;
    }
    REQUIRE(GraphCheck<Real>(system, u).first_fault(slopes) == "");
  }
  CHECK((operations < 100 || ordinary > states * count / 8));
}

/// `cells` oscillators, with every kind of operation that is no plain instruction.
Json oscillators(int cells, bool hybrid) {
  Json system = {{"parameters", {{"whole", 2}, {"broken", 1.5}, {"k", {{"uniform", {0.5, 2}}}}}},
                 {"tables", {{"drag", {{"x", {0, 1, 9}}, {"y", {0.1, 0.2, 0.3}}}}}}};
  Json config = {{"simulate", {{"duration", 6}, {"save_every", 0.5}, {"audit", false}}}};
  for (int i = 0; i < cells; ++i) {
    for (const char* const stem : {"x", "v"}) {
      system["states"].push_back(fmt::format("{}{}", stem, i));
      config["initial"][fmt::format("{}{}", stem, i)] = 0;
    }
    system["equations"][fmt::format("x{}", i)] = fmt::format("v{}", i);
    system["equations"][fmt::format("v{}", i)] =
        fmt::format("-k*tanh(x{0}) - drag(k)*v{0}*(1 + x{1}^2)^broken + 0.1*x{1}^whole", i, (i + 1) % cells);
  }
  if (hybrid) {
    system["events"] = {{{"when", "x0 < -0.2"}, {"set", {{"v0", "-0.9*v0"}}}},
                        {{"at", "k"}, {"set", {{"x0", "x0 + 0.1"}}}}};
    config["simulate"]["summaries"] = {{"peak", {{"max", "x0*v0"}}}};
  }
  config["system"] = system;
  return config;
}

/// The states and summaries of some of a run's trajectories.
Values flattened_run(const Trajectories& run, Index first, Index count) {
  Values values;
  for (Index trajectory = first; trajectory < first + count; ++trajectory) {
    for (Index time = 0; time < std::ssize(run.times); ++time) {
      for (Index state = 0; state < std::ssize(run.states); ++state)
        values.push_back(run.at(time, trajectory, state));
    }
    if (!run.summaries.empty()) values.push_back(run.summaries[trajectory]);
  }
  return values;
}

/// The heap in use, and the pages of machine code.
std::pair<double, double> memory_in_use() {
  double code = 0;
  std::ifstream maps("/proc/self/maps");
  for (std::string range, permissions, rest; maps >> range >> permissions && std::getline(maps, rest);) {
    if (permissions == "r-xp" && !contains(rest, "/"))
      code += static_cast<double>(std::stoull(range.substr(range.find('-') + 1), nullptr, 16) -
                                  std::stoull(range, nullptr, 16));
  }
  return {mallinfo2().uordblks + mallinfo2().hblkhd, code};
}

}  // namespace

TEST_CASE("random graphs give what they evaluate to, at special values too", "[emitter]") {
  std::mt19937 random(test_seed());
  // The first are whole steps for several packs, and the last are routines that stand alone.
  for (const int operations : {12, 12, 14, 14, 16, 16, 40, 40, 120, 120, 600, 600, 2000}) {
    check_random_graph<float>(random, operations);
    check_random_graph<double>(random, operations);
  }
}

TEST_CASE("a trajectory has the same bits alone, in any pack, and on any threads", "[emitter]") {
  constexpr Index count = 150;
  std::mt19937 random(test_seed());
  Context one({.device = "cpu", .threads = 1}, [](const Message& /*message*/) {});
  Context several({.device = "cpu", .threads = 3}, [](const Message& /*message*/) {});
  for (const int cells : {1, 3, 30}) {
    const Index states = Index{2} * cells;
    Values initial(count * states);
    Values k(count);
    for (double& value : initial) value = std::uniform_real_distribution(-0.15, 0.5)(random);
    for (double& value : k) value = std::uniform_real_distribution(0.5, 2.0)(random);
    for (const char* const solver :
         {R"({"scheme": "rk4", "step": 0.1})", R"({"scheme": "tsit5", "rtol": 1e-4})",
          R"({"scheme": "dop853", "rtol": 1e-4})", R"({"scheme": "rodas5p", "rtol": 1e-4})"}) {
      for (int variant = 0; variant < 4; ++variant) {
        Configuration configuration = Configuration::from_json(oscillators(cells, variant % 2 == 1).dump());
        configuration.set("solver", solver).set("precision", variant < 2 ? "float32" : "float64");
        const auto run = [&](Context& context, Index first, Index rows) {
          return context.simulate(configuration,
                                  {.initial = {.array = {&initial[first * states], {rows, states}}},
                                   .parameters = {.array = {&k[first], {rows, 1}}}});
        };
        const Trajectories all = run(several, 0, count);
        INFO(cells << " cells, " << solver << ", variant " << variant);
        for (const auto& [first, rows] : {std::pair<Index, Index>{77, 1}, {3, 9}, {50, 41}}) {
          const Trajectories some = run(one, first, rows);
          CHECK(max_difference(flattened_run(some, 0, rows), flattened_run(all, first, rows)) == 0);
        }
      }
    }
  }
}

TEST_CASE("a process that goes through many models does not grow", "[emitter]") {
  Context context({.device = "cpu", .threads = 1}, [](const Message& /*message*/) {});
  const auto go_through = [&](int first, int end) {
    for (int model = first; model < end; ++model) {
      const Trajectories run = context.simulate(Configuration::from_json(fmt::format(
          R"({{"system": {{"states": ["y"], "equations": {{"y": "{} + 0*y"}}}}, "initial": {{"y": 0}}, "precision": "float64",
              "solver": {{"scheme": "euler", "step": 1}}, "simulate": {{"trajectories": 1, "duration": 1, "audit": false}}}})",
          model)));
      REQUIRE(flattened_run(run, 0, 1).back() == model);
    }
    return memory_in_use();
  };
  const auto [heap, code] = go_through(1000, 1300);
  const auto [later_heap, later_code] = go_through(1300, 2300);
  CHECK(later_heap - heap < 20000);
  CHECK((code > 0 && later_code == code));
}

}  // namespace neurvec::detail

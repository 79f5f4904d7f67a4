#include <fmt/core.h>

#include <algorithm>
#include <bit>
#include <cmath>

#include <neurvec/host/support/text.hpp>
#include <neurvec/host/system/expression.hpp>
#include <neurvec/kernels/math.hpp>

namespace neurvec::detail {
namespace {

#define NEURVEC_ONE(name, kernel)                                          \
  Function {                                                               \
    #name, #kernel, 1, [](double x, double) { return neurvec::kernel(x); } \
  }
#define NEURVEC_TWO(name, kernel)                                               \
  Function {                                                                    \
    #name, #kernel, 2, [](double x, double y) { return neurvec::kernel(x, y); } \
  }
// On the host, the C library's sine and cosine serve any angle.
constexpr std::array function_table = {
    Function{"sin", "sin", 1, [](double x, double) { return std::sin(x); }},
    Function{"cos", "cos", 1, [](double x, double) { return std::cos(x); }},
    NEURVEC_ONE(tan, tan),
    NEURVEC_ONE(asin, asin),
    NEURVEC_ONE(acos, acos),
    NEURVEC_ONE(atan, atan),
    NEURVEC_TWO(atan2, atan2),
    NEURVEC_ONE(sinh, sinh),
    NEURVEC_ONE(cosh, cosh),
    NEURVEC_ONE(tanh, tanh),
    NEURVEC_ONE(exp, exp),
    NEURVEC_ONE(log, log),
    NEURVEC_ONE(sqrt, sqrt),
    NEURVEC_ONE(abs, fabs),
    NEURVEC_TWO(min, minimum),
    NEURVEC_TWO(max, maximum),
    NEURVEC_TWO(pow, pow),
    NEURVEC_ONE(arcsin, asin),
    NEURVEC_ONE(arccos, acos),
    NEURVEC_ONE(arctan, atan),
    NEURVEC_TWO(arctan2, atan2),
    NEURVEC_ONE(ln, log)};
#undef NEURVEC_ONE
#undef NEURVEC_TWO

double compute(Operator op, int index, double first, double second) {
  switch (op) {
    case Operator::add:
      return first + second;
    case Operator::subtract:
      return first - second;
    case Operator::multiply:
      return first * second;
    case Operator::divide:
      return first / second;
    case Operator::negate:
      return -first;
    case Operator::half_power:
      return half_power(first);
    case Operator::is_below:
      return is_below(first, second);
    case Operator::finite_or_zero:
      return finite_or_zero(first);
    default:
      return function_table[index].apply(first, second);
  }
}

bool commutes(Operator op) {
  return op == Operator::add || op == Operator::multiply;
}

int first_function_named(std::string_view kernel_name) {
  const auto* const found =
      std::find_if(function_table.begin(), function_table.end(),
                   [&](const Function& function) { return function.kernel_name == kernel_name; });
  return static_cast<int>(found - function_table.begin());
}

}  // namespace

std::span<const Function> functions() {
  return function_table;
}

int Graph::intern(const Node& node) {
  const auto [place, added] =
      known_.try_emplace({node.op, node.index, node.operands, std::bit_cast<unsigned long long>(node.value)},
                         static_cast<int>(nodes_.size()));
  if (added) nodes_.push_back(node);
  return place->second;
}

int Graph::constant(double value) {
  return intern({.value = value});
}

int Graph::input(Operator op, int index) {
  return intern({.op = op, .index = index, .dynamic = op != Operator::parameter});
}

int Graph::apply(Operator op, int first, int second, int index) {
  const Node left = nodes_[first];
  const Node right = nodes_[second < 0 ? first : second];
  if (left.op == Operator::constant && right.op == Operator::constant)
    return constant(compute(op, index, left.value, right.value));
  // The reciprocal of a coefficient is taken once, outside the time loop.
  if (op == Operator::divide && left.dynamic && !right.dynamic &&
      (right.op != Operator::constant || std::isfinite(1 / right.value)))
    return apply(Operator::multiply, first, apply(op, constant(1), second));
  if (commutes(op) && second < first) std::swap(first, second);
  if (op == Operator::call) index = first_function_named(function_table[index].kernel_name);
  return intern(
      {.op = op, .index = index, .operands = {first, second}, .dynamic = left.dynamic || right.dynamic});
}

int Graph::call(std::string_view name, int first, int second) {
  return apply(Operator::call, first, second, first_function_named(name));
}

int Graph::power(int base, int exponent) {
  const Node node = nodes_[exponent];
  if (node.op == Operator::constant && node.value == 0.5) return apply(Operator::half_power, base);
  if (node.op != Operator::constant || node.value != std::round(node.value) || std::abs(node.value) > 1024)
    return call("pow", base, exponent);
  int product = -1;
  for (auto left = static_cast<int>(std::abs(node.value)); left > 0; left /= 2) {
    if (left % 2 == 1) product = product < 0 ? base : apply(Operator::multiply, product, base);
    if (left > 1) base = apply(Operator::multiply, base, base);
  }
  if (product < 0) return constant(1);
  return node.value > 0 ? product : apply(Operator::divide, constant(1), product);
}

std::vector<bool> Graph::needed_by(const std::vector<int>& roots, const std::vector<bool>& known) const {
  std::vector<bool> needed(nodes_.size());
  for (const int root : roots) needed[root] = true;
  for (auto id = std::ssize(nodes_) - 1; id >= 0; --id) {
    if (!needed[id] || (!known.empty() && known[id])) continue;
    for (const int operand : nodes_[id].operands) {
      if (operand >= 0) needed[operand] = true;
    }
  }
  return needed;
}

void Graph::evaluate(std::span<const double> states, std::span<const double> parameters, double time,
                     std::vector<double>& values) const {
  values.clear();
  for (const Node& node : nodes_) {
    const auto [first, second] = node.operands;
    switch (node.op) {
      case Operator::constant:
        values.push_back(node.value);
        break;
      case Operator::state:
        values.push_back(states[node.index]);
        break;
      case Operator::parameter:
        values.push_back(parameters[node.index]);
        break;
      case Operator::time:
        values.push_back(time);
        break;
      default:
        values.push_back(compute(node.op, node.index, values[first], values[second < 0 ? first : second]));
    }
  }
}

std::vector<std::string> Graph::fingerprints(const std::vector<std::string>& parameter_names) const {
  std::vector<std::string> prints;
  for (Node node : nodes_) {
    // They differ at -0 and minus infinity only, so a model of one serves the other.
    if (node.op == Operator::half_power) {
      node.op = Operator::call;
      node.index = first_function_named("sqrt");
    }
    std::array<std::string, 2> parts;
    for (int i = 0; i < 2; ++i) parts[i] = node.operands[i] >= 0 ? prints[node.operands[i]] : "";
    if (commutes(node.op)) std::sort(parts.begin(), parts.end());
    const std::string which =
        node.op == Operator::parameter ? parameter_names[node.index] : std::to_string(node.index);
    prints.push_back(digest(
        fmt::format("{} {} {} {} {}", static_cast<int>(node.op), which, node.value, parts[0], parts[1])));
  }
  return prints;
}

}  // namespace neurvec::detail

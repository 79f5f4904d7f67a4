#include <fmt/core.h>

#include <algorithm>
#include <bit>
#include <cmath>

#include <neurvec/host/support/text.hpp>
#include <neurvec/host/system/expression.hpp>
#include <neurvec/kernels/functions.hpp>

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
#define NEURVEC_OWN_ONE(name, kernel)                                  \
  Function {                                                           \
    name, #kernel, 1, [](double x, double) { return kernel(x); }, true \
  }
#define NEURVEC_OWN_TWO(name, kernel)                                       \
  Function {                                                                \
    name, #kernel, 2, [](double x, double y) { return kernel(x, y); }, true \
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
    NEURVEC_ONE(ln, log),
    NEURVEC_OWN_ONE("floor", round_down),
    NEURVEC_OWN_ONE("ceil", round_up),
    NEURVEC_OWN_TWO("mod", modulo),
    NEURVEC_OWN_ONE("sign", sign_of),
    NEURVEC_OWN_ONE("erf", error_function),
    NEURVEC_OWN_ONE("expm1", exp_minus_one),
    NEURVEC_OWN_ONE("log1p", log_one_plus),
    NEURVEC_OWN_ONE("exprel", exprel),
    NEURVEC_OWN_ONE("", inverse_exprel),
    NEURVEC_OWN_TWO("", is_at_most),
    NEURVEC_OWN_TWO("", is_equal),
    NEURVEC_OWN_TWO("", both),
    NEURVEC_OWN_TWO("", either),
    NEURVEC_OWN_TWO("", keep_if),
    NEURVEC_OWN_TWO("", keep_unless),
    NEURVEC_OWN_TWO("", not_before),
    NEURVEC_OWN_TWO("", not_after),
    NEURVEC_OWN_ONE("log10", common_log),
    NEURVEC_OWN_ONE("asinh", area_sine),
    NEURVEC_OWN_ONE("acosh", area_cosine),
    NEURVEC_OWN_ONE("atanh", area_tangent),
    NEURVEC_OWN_ONE("factorial", factorial)};
#undef NEURVEC_OWN_ONE
#undef NEURVEC_OWN_TWO
#undef NEURVEC_ONE
#undef NEURVEC_TWO

bool commutes(Operator op) {
  return op == Operator::add || op == Operator::multiply;
}

}  // namespace

int function_index(std::string_view kernel_name) {
  const auto* const found =
      std::find_if(function_table.begin(), function_table.end(),
                   [&](const Function& function) { return function.kernel_name == kernel_name; });
  return static_cast<int>(found - function_table.begin());
}

std::span<const Function> functions() {
  return function_table;
}

double Graph::compute(Operator op, int index, double first, double second) const {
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
    case Operator::table_rank:
      return table_rank(table_data_->data() + index, first);
    case Operator::table_entry:
      return table_entry(table_data_->data() + index, first);
    default:
      return function_table[index].apply(first, second);
  }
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
  if (op == Operator::call) index = function_index(function_table[index].kernel_name);
  return intern(
      {.op = op, .index = index, .operands = {first, second}, .dynamic = left.dynamic || right.dynamic});
}

int Graph::call(std::string_view name, int first, int second) {
  return apply(Operator::call, first, second, function_index(name));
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

std::string_view Graph::function_of(int id) const {
  return nodes_[id].op == Operator::call ? function_table[nodes_[id].index].kernel_name : "";
}

bool Graph::is_truth(int id) const {
  const std::string_view name = function_of(id);
  return nodes_[id].op == Operator::is_below || name == "is_at_most" || name == "is_equal" ||
         name == "both" || name == "either" || is_constant(id, 0) || is_constant(id, 1);
}

int Graph::choose(int condition, int yes, int no) {
  if (nodes_[condition].op == Operator::constant) return is_constant(condition, 0) ? no : yes;
  if (is_constant(no, 0)) return call("keep_if", condition, yes);
  const int otherwise = call("keep_unless", condition, no);
  return is_constant(yes, 0) ? otherwise : apply(Operator::add, call("keep_if", condition, yes), otherwise);
}

const Lookup& Graph::add_table(const std::string& name, std::span<const double> x, std::span<const double> y,
                               bool linear) {
  if (table_data_.use_count() > 1) table_data_ = std::make_shared<std::vector<double>>(*table_data_);
  std::vector<double>& data = *table_data_;
  tables_.push_back({.name = name,
                     .offset = static_cast<int>(data.size()),
                     .count = static_cast<int>(x.size()),
                     .linear = linear});
  data.push_back(static_cast<double>(x.size()));
  data.insert(data.end(), x.begin(), x.end());
  // Rank 0 lies before the first point. Without values, this keeps a read past the last point in bounds.
  data.push_back(y.empty() ? 0 : y[0]);
  data.insert(data.end(), y.begin(), y.end());
  for (std::size_t rank = 0; linear && rank <= x.size(); ++rank)
    data.push_back(rank == 0 || rank == x.size() ? 0 : (y[rank] - y[rank - 1]) / (x[rank] - x[rank - 1]));
  return tables_.back();
}

const Lookup& Graph::table_at(int offset) const {
  return *std::find_if(tables_.begin(), tables_.end(),
                       [&](const Lookup& table) { return table.offset == offset; });
}

std::span<const double> Graph::x_of(const Lookup& table) const {
  return std::span(table_data()).subspan(table.offset + 1, table.count);
}

std::span<const double> Graph::y_of(const Lookup& table) const {
  return std::span(table_data()).subspan(table.values() + 1, table.count);
}

int Graph::look_up(const Lookup& table, int x) {
  const int rank = apply(Operator::table_rank, x, -1, table.offset);
  const auto entry = [&](int column) { return apply(Operator::table_entry, rank, -1, column); };
  if (!table.linear) return entry(table.values());
  const int slope = entry(table.slopes());
  const int rise = apply(Operator::multiply, slope, apply(Operator::subtract, x, entry(table.offset)));
  // Outside the points x may be infinite.
  return apply(Operator::add, entry(table.values()), choose(slope, rise, constant(0)));
}

Graph Graph::tables_only() const {
  Graph graph;
  graph.tables_ = tables_;
  graph.table_data_ = table_data_;
  return graph;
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

void Graph::evaluate_rows(std::span<double> values) const {
  const std::size_t count = values.size() / nodes_.size();
  for (std::size_t id = 0; id < nodes_.size(); ++id) {
    const Node& node = nodes_[id];
    double* const out = values.data() + id * count;
    if (node.op == Operator::constant) std::fill_n(out, count, node.value);
    if (node.operands[0] < 0) continue;
    const double* const first = values.data() + node.operands[0] * count;
    const double* const second = node.operands[1] < 0 ? first : values.data() + node.operands[1] * count;
    const auto apply_to_all = [&](const auto& function) {
      std::transform(first, first + count, second, out, function);
    };
    if (node.op == Operator::add) {
      apply_to_all(std::plus<>());
    } else if (node.op == Operator::subtract) {
      apply_to_all(std::minus<>());
    } else if (node.op == Operator::multiply) {
      apply_to_all(std::multiplies<>());
    } else if (node.op == Operator::divide) {
      apply_to_all(std::divides<>());
    } else if (node.op == Operator::call) {
      apply_to_all(functions()[node.index].apply);
    } else {
      apply_to_all([&](double a, double b) { return compute(node.op, node.index, a, b); });
    }
  }
}

std::vector<std::string> Graph::fingerprints(const std::vector<std::string>& parameter_names) const {
  std::vector<std::string> prints;
  const std::string table_digest =
      digest({reinterpret_cast<const char*>(table_data_->data()), table_data_->size() * sizeof(double)});
  for (Node node : nodes_) {
    // They differ at -0 and minus infinity only, so a model of one serves the other.
    if (node.op == Operator::half_power) {
      node.op = Operator::call;
      node.index = function_index("sqrt");
    }
    std::array<std::string, 2> parts;
    for (int i = 0; i < 2; ++i) parts[i] = node.operands[i] >= 0 ? prints[node.operands[i]] : "";
    if (commutes(node.op)) std::sort(parts.begin(), parts.end());
    const std::string which =
        node.op == Operator::parameter
            ? parameter_names[node.index]
            : std::to_string(node.index) + (node.op == Operator::table_rank ? table_digest : "");
    prints.push_back(digest(
        fmt::format("{} {} {} {} {}", static_cast<int>(node.op), which, node.value, parts[0], parts[1])));
  }
  return prints;
}

}  // namespace neurvec::detail

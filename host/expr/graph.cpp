#include <fmt/core.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <set>

#include <neurvec/host/expr/formulas.hpp>
#include <neurvec/host/expr/graph.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {

double Graph::compute(Operator op, int index, double first, double second) const {
  return value_of(op, table_data_->data() + index, first, second);
}

bool Node::operator==(const Node& other) const {
  return op == other.op && index == other.index && operands == other.operands &&
         std::bit_cast<std::uint64_t>(value) == std::bit_cast<std::uint64_t>(other.value);
}

std::size_t Node::hash() const {
  return hash_of(std::bit_cast<std::uint64_t>(value),
                 {static_cast<int>(op), index, operands[0], operands[1]});
}

int Graph::intern(const Node& node) {
  int& known = known_.position_of(node, nodes_);
  if (known == HashIndex::absent) {
    known = static_cast<int>(nodes_.size());
    nodes_.push_back(node);
  }
  return known;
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
  if (operation(op).is(trait::commutative) && second < first) std::swap(first, second);
  return intern(
      {.op = op, .index = index, .operands = {first, second}, .dynamic = left.dynamic || right.dynamic});
}

int Graph::power(int base, int exponent) {
  const Node node = nodes_[exponent];
  if (node.op == Operator::constant && node.value == 0.5) return apply(Operator::half_power, base);
  if (node.op != Operator::constant || node.value != std::round(node.value) || std::abs(node.value) > 1024)
    return apply(Operator::pow, base, exponent);
  int product = -1;
  for (auto left = static_cast<int>(std::abs(node.value)); left > 0; left /= 2) {
    if (left % 2 == 1) product = product < 0 ? base : apply(Operator::multiply, product, base);
    if (left > 1) base = apply(Operator::multiply, base, base);
  }
  if (product < 0) return constant(1);
  return node.value > 0 ? product : apply(Operator::divide, constant(1), product);
}

int Graph::choose(int condition, int yes, int no) {
  if (nodes_[condition].op == Operator::constant) return is_constant(condition, 0) ? no : yes;
  if (is_constant(no, 0)) return apply(Operator::keep_if, condition, yes);
  const int otherwise = apply(Operator::keep_unless, condition, no);
  return is_constant(yes, 0) ? otherwise
                             : apply(Operator::add, apply(Operator::keep_if, condition, yes), otherwise);
}

Graph Graph::tables_only() const {
  Graph graph;
  graph.tables_ = tables_;
  graph.rows_ = rows_;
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

std::vector<int> Graph::subgraph(std::vector<int> roots) const {
  std::set<int> found;
  while (!roots.empty()) {
    const int id = roots.back();
    roots.pop_back();
    if (id >= 0 && found.insert(id).second)
      roots.insert(roots.end(), nodes_[id].operands.begin(), nodes_[id].operands.end());
  }
  return {found.begin(), found.end()};
}

std::vector<int> Graph::states_read_by(const std::vector<int>& roots) const {
  std::vector<int> states;
  for (const int id : subgraph(roots)) {
    if (op(id) == Operator::state) states.push_back(nodes_[id].index);
  }
  return states;
}

bool Graph::is_arithmetic(int id) const {
  using enum Operator;
  const Operator own = op(id);
  return own == add || own == subtract || own == negate || own == multiply || own == divide ||
         is(id, trait::branch);
}

void Graph::evaluate(std::span<const double> states, std::span<const double> parameters, double time,
                     std::vector<double>& values) const {
  values.clear();
  for (const Node& node : nodes_) {
    const auto [first, second] = node.operands;
    switch (node.op) {
      case Operator::constant:
      case Operator::argument:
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

void Graph::evaluate_nodes(const std::vector<int>& ids, std::vector<double>& values) const {
  for (const int id : ids) {
    const auto [first, second] = nodes_[id].operands;
    if (first >= 0)
      values[id] = compute(op(id), nodes_[id].index, values[first], values[second < 0 ? first : second]);
  }
}

void Graph::evaluate_rows(std::span<double> values) const {
  const std::size_t count = values.size() / nodes_.size();
  for (std::size_t id = 0; id < nodes_.size(); ++id) {
    const Node& node = nodes_[id];
    double* const out = values.data() + id * count;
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
    } else if (const auto value = operation(node.op).value) {
      apply_to_all(value);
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
    if (node.op == Operator::half_power) node.op = Operator::sqrt;
    std::array<std::string, 2> parts;
    for (int i = 0; i < 2; ++i) parts[i] = node.operands[i] >= 0 ? prints[node.operands[i]] : "";
    if (operation(node.op).is(trait::commutative)) std::sort(parts.begin(), parts.end());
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

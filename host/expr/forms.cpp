#include <algorithm>
#include <cmath>

#include <neurvec/host/expr/forms.hpp>

namespace neurvec::detail {
namespace {

void add_factors(const Graph& graph, int id, int side, Fraction& fraction, int& visits) {
  const Node& node = graph.nodes()[id];
  const bool divisible = ++visits < max_form_nodes;
  if (node.op == Operator::constant) {
    fraction.scale = side == 0 ? fraction.scale * node.value : fraction.scale / node.value;
  } else if (divisible && node.op == Operator::negate) {
    fraction.scale = -fraction.scale;
    add_factors(graph, node.operands[0], side, fraction, visits);
  } else if (divisible && (node.op == Operator::multiply || node.op == Operator::divide)) {
    add_factors(graph, node.operands[0], side, fraction, visits);
    add_factors(graph, node.operands[1], node.op == Operator::divide ? 1 - side : side, fraction, visits);
  } else {
    fraction.sides[side].push_back(id);
  }
}

void add_terms(const Graph& graph, int id, double weight, Terms& terms, int& visits) {
  const Node& node = graph.nodes()[id];
  if (++visits < max_form_nodes && (node.op == Operator::add || node.op == Operator::subtract)) {
    add_terms(graph, node.operands[0], weight, terms, visits);
    return add_terms(graph, node.operands[1], node.op == Operator::add ? weight : -weight, terms, visits);
  }
  const Fraction fraction = fraction_of(graph, id);
  const auto& [above, below] = fraction.sides;
  if (above.empty() && below.empty()) {
    terms[-1] += weight * fraction.scale;
  } else if (above.size() == 1 && below.empty() && above[0] != id) {
    add_terms(graph, above[0], weight * fraction.scale, terms, visits);
  } else {
    terms[id] += weight;
  }
}

}  // namespace

Fraction fraction_of(const Graph& graph, int id) {
  Fraction fraction;
  int visits = 0;
  add_factors(graph, id, 0, fraction, visits);
  return fraction;
}

Terms terms_of(const Graph& graph, int id) {
  Terms terms;
  int visits = 0;
  add_terms(graph, id, 1, terms, visits);
  std::erase_if(terms, [](const auto& term) { return term.second == 0; });
  return terms;
}

std::optional<double> ratio_of(const Terms& a, const Terms& b) {
  if (a.empty() || a.size() != b.size()) return std::nullopt;
  const double ratio = a.begin()->second / b.begin()->second;
  const bool alike = std::equal(a.begin(), a.end(), b.begin(), [&](const auto& left, const auto& right) {
    return left.first == right.first &&
           std::abs(left.second - ratio * right.second) <= 1e-15 * std::abs(left.second);
  });
  return alike ? std::optional(ratio) : std::nullopt;
}

std::optional<Rise> rise_in(const Graph& graph, int id) {
  if (graph.op(id) == Operator::expm1) return Rise{graph.nodes()[id].operands[0], 1};
  const Terms terms = terms_of(graph, id);
  if (terms.size() != 2 || !terms.contains(-1)) return std::nullopt;
  const auto [power, scale] = *terms.rbegin();
  if (graph.op(power) != Operator::exp || terms.at(-1) != -scale) return std::nullopt;
  return Rise{graph.nodes()[power].operands[0], scale};
}

}  // namespace neurvec::detail

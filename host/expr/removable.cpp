#include <algorithm>
#include <cmath>
#include <map>
#include <optional>

#include <neurvec/host/expr/removable.hpp>

namespace neurvec::detail {
namespace {

/// A rate law is far shorter. Definitions that share their parts could otherwise take for ever to walk.
constexpr int most_visits = 128;

/// A number times a fraction.
struct Fraction {
  double scale = 1;
  /// The factors above the bar, and those below it.
  std::array<std::vector<int>, 2> sides = {};
};

/// A coefficient for each node; the key -1 stands for the number 1.
using Terms = std::map<int, double>;

void add_factors(const Graph& graph, int id, int side, Fraction& fraction, int& visits) {
  const Node& node = graph.nodes()[id];
  const bool divisible = ++visits < most_visits;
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

Fraction fraction_of(const Graph& graph, int id) {
  Fraction fraction;
  int visits = 0;
  add_factors(graph, id, 0, fraction, visits);
  return fraction;
}

void add_terms(const Graph& graph, int id, double weight, Terms& terms, int& visits) {
  const Node& node = graph.nodes()[id];
  if (++visits < most_visits && (node.op == Operator::add || node.op == Operator::subtract)) {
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

Terms terms_of(const Graph& graph, int id) {
  Terms terms;
  int visits = 0;
  add_terms(graph, id, 1, terms, visits);
  std::erase_if(terms, [](const auto& term) { return term.second == 0; });
  return terms;
}

/// a / b, if that is a number, allowing for the rounding of decimal coefficients.
std::optional<double> ratio_of(const Terms& a, const Terms& b) {
  if (a.empty() || a.size() != b.size()) return std::nullopt;
  const double ratio = a.begin()->second / b.begin()->second;
  const bool alike = std::equal(a.begin(), a.end(), b.begin(), [&](const auto& left, const auto& right) {
    return left.first == right.first &&
           std::abs(left.second - ratio * right.second) <= 1e-15 * std::abs(left.second);
  });
  return alike ? std::optional(ratio) : std::nullopt;
}

/// `scale` times exp(`exponent`) - 1.
struct Rise {
  int exponent;
  double scale;
};

std::optional<Rise> rise_in(const Graph& graph, int id) {
  if (graph.op(id) == Operator::expm1) return Rise{graph.nodes()[id].operands[0], 1};
  const Terms terms = terms_of(graph, id);
  if (terms.size() != 2 || !terms.contains(-1)) return std::nullopt;
  const auto [power, scale] = *terms.rbegin();
  if (graph.op(power) != Operator::exp || terms.at(-1) != -scale) return std::nullopt;
  return Rise{graph.nodes()[power].operands[0], scale};
}

/// With z = rest * f and a factor n = ratio * f opposite the rise, that rise is n * rest / ratio * exprel(z).
bool cancel(Graph& graph, Fraction& whole, int side, std::size_t position, const Rise& rise) {
  Fraction rest = fraction_of(graph, rise.exponent);
  std::vector<int>& opposite = whole.sides[1 - side];
  for (auto factor = rest.sides[0].begin(); factor != rest.sides[0].end(); ++factor) {
    const Terms terms = terms_of(graph, *factor);
    for (auto other = opposite.begin(); other != opposite.end(); ++other) {
      const std::optional<double> ratio = ratio_of(terms_of(graph, *other), terms);
      if (!ratio) continue;
      const double scale = rise.scale * rest.scale / *ratio;
      whole.scale = side == 0 ? whole.scale * scale : whole.scale / scale;
      opposite.erase(other);
      rest.sides[0].erase(factor);
      whole.sides[side].erase(whole.sides[side].begin() + static_cast<std::ptrdiff_t>(position));
      whole.sides[side].insert(whole.sides[side].end(), rest.sides[0].begin(), rest.sides[0].end());
      opposite.insert(opposite.end(), rest.sides[1].begin(), rest.sides[1].end());
      whole.sides[0].push_back(
          graph.apply(side == 0 ? Operator::exprel : Operator::inverse_exprel, rise.exponent));
      return true;
    }
  }
  return false;
}

bool cancel_one(Graph& graph, Fraction& whole) {
  for (int side = 0; side < 2; ++side) {
    for (std::size_t position = 0; !whole.sides[1 - side].empty() && position < whole.sides[side].size();
         ++position) {
      const std::optional<Rise> rise = rise_in(graph, whole.sides[side][position]);
      if (rise && cancel(graph, whole, side, position, *rise)) return true;
    }
  }
  return false;
}

}  // namespace

int without_removable_poles(Graph& graph, int product) {
  Fraction whole = fraction_of(graph, product);
  int cancelled = 0;
  while (cancelled < most_visits && cancel_one(graph, whole)) ++cancelled;
  if (cancelled == 0 || !std::isnormal(whole.scale)) return product;
  // What does not change with the state comes first, so that it is multiplied out once.
  int node = graph.constant(whole.scale);
  for (const bool dynamic : {false, true}) {
    for (int side = 0; side < 2; ++side) {
      for (const int factor : whole.sides[side]) {
        if (graph.nodes()[factor].dynamic != dynamic) continue;
        node = side == 0 && graph.is_constant(node, 1)
                   ? factor
                   : graph.apply(side == 0 ? Operator::multiply : Operator::divide, node, factor);
      }
    }
  }
  return node;
}

}  // namespace neurvec::detail

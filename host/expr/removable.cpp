#include <cmath>

#include <neurvec/host/expr/forms.hpp>
#include <neurvec/host/expr/removable.hpp>

namespace neurvec::detail {
namespace {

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

/// x / |x| and its reciprocal are sign(x), which is a switch that the solver can locate.
bool cancel_magnitude(Graph& graph, Fraction& whole, int side, std::size_t position) {
  const Node node = graph.nodes()[whole.sides[side][position]];
  if (node.op != Operator::abs || !node.dynamic) return false;
  const Terms terms = terms_of(graph, node.operands[0]);
  std::vector<int>& opposite = whole.sides[1 - side];
  for (auto other = opposite.begin(); other != opposite.end(); ++other) {
    const std::optional<double> ratio = ratio_of(terms_of(graph, *other), terms);
    if (!ratio) continue;
    whole.scale = side == 0 ? whole.scale / *ratio : whole.scale * *ratio;
    opposite.erase(other);
    whole.sides[side].erase(whole.sides[side].begin() + static_cast<std::ptrdiff_t>(position));
    whole.sides[0].push_back(graph.apply(Operator::sign, node.operands[0]));
    return true;
  }
  return false;
}

bool cancel_one(Graph& graph, Fraction& whole) {
  for (int side = 0; side < 2; ++side) {
    for (std::size_t position = 0; !whole.sides[1 - side].empty() && position < whole.sides[side].size();
         ++position) {
      const std::optional<Rise> rise = rise_in(graph, whole.sides[side][position]);
      if (rise ? cancel(graph, whole, side, position, *rise) : cancel_magnitude(graph, whole, side, position))
        return true;
    }
  }
  return false;
}

}  // namespace

int without_removable_poles(Graph& graph, int product) {
  Fraction whole = fraction_of(graph, product);
  int cancelled = 0;
  while (cancelled < max_form_nodes && cancel_one(graph, whole)) ++cancelled;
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

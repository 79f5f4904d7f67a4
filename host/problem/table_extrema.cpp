#include <algorithm>
#include <numbers>

#include <neurvec/host/problem/switches.hpp>
#include <neurvec/host/problem/table_extrema.hpp>

namespace neurvec::detail {
namespace {

struct Extrema {
  std::vector<double> places;
  /// Of the narrower segment beside each.
  std::vector<double> widths;
};

/// A flat top counts once, where it begins.
Extrema extrema_of(const Graph& graph, int lookup) {
  const Lookup& table = graph.table_at(graph.nodes()[lookup].index);
  const std::span<const double> x = graph.x_of(table);
  const std::span<const double> y = graph.y_of(table);
  Extrema found;
  for (int i = 1, top = 0; i < table.count; ++i) {
    if (y[i] == y[i - 1]) continue;
    if (top > 0 && (y[i] > y[top]) != (y[top] > y[top - 1])) {
      found.places.push_back(x[top]);
      found.widths.push_back(std::min(x[top] - x[top - 1], x[top + 1] - x[top]));
    }
    top = i;
  }
  return found;
}

}  // namespace

std::vector<int> turning_lookups(const Graph& graph, const System& system, const std::vector<int>& roots) {
  const std::vector<bool> needed = graph.needed_by(roots);
  const std::vector<bool> moving = moving_nodes(graph, system);
  std::vector<int> lookups;
  for (int id = 0; id < std::ssize(needed); ++id) {
    if (needed[id] && moving[id] && graph.op(id) == Operator::table_rank &&
        !extrema_of(graph, id).places.empty())
      lookups.push_back(id);
  }
  return lookups;
}

Term longest_stride(Graph& graph, int lookup) {
  const Term x{graph, graph.nodes()[lookup].operands[0]};
  const auto [places, widths] = extrema_of(graph, lookup);
  // The nearest extremum changes half way between two.
  std::vector<double> bounds = places;
  for (std::size_t i = 1; i < places.size(); ++i) bounds[i] = places[i - 1] / 2 + places[i] / 2;
  const auto at_nearest = [&](const std::vector<double>& values) {
    return Term{graph, graph.look_up(graph.add_table("", bounds, values, false), x.id)};
  };
  const Term distance = (x - at_nearest(places)).call(Operator::abs);
  return (distance + at_nearest(widths)) * x.number(0.5);
}

std::vector<std::pair<int, Term>> wrapping_strides(Graph& graph, const std::vector<bool>& moving,
                                                   int lookup) {
  const Lookup& table = graph.table_at(graph.nodes()[lookup].index);
  const std::span<const double> x = graph.x_of(table);
  const int last = table.count - 1;
  if (last == 0) return {};
  // The table is taken to span the period.
  const double share = std::min(x[1] - x[0], x[last] - x[last - 1]) / (x[last] - x[0]);
  std::vector<std::pair<int, Term>> strides;
  for (const int id : graph.subgraph({lookup})) {
    const bool angle = graph.op(id) == Operator::atan2;
    if (!moving[id] || (!angle && graph.op(id) != Operator::mod)) continue;
    const Term value{graph, id};
    const Term half =
        angle ? value.number(std::numbers::pi)
              : Term{graph, graph.nodes()[id].operands[1]}.call(Operator::abs) * value.number(0.5);
    const Term from_middle = angle ? value : value.call(Operator::abs) - half;
    strides.emplace_back(
        id, (half * value.number(1 + share) - from_middle.call(Operator::abs)) * value.number(0.5));
  }
  return strides;
}

}  // namespace neurvec::detail

#include <algorithm>

#include <neurvec/host/hybrid/landmarks.hpp>
#include <neurvec/host/hybrid/switches.hpp>

namespace neurvec::detail {
namespace {

struct Landmarks {
  std::vector<double> places;
  /// Of the narrower segment beside each.
  std::vector<double> widths;
};

/// A flat top counts once, where it begins.
Landmarks landmarks_of(const Graph& graph, int lookup) {
  const Lookup& table = *std::find_if(graph.tables().begin(), graph.tables().end(), [&](const Lookup& other) {
    return other.offset == graph.nodes()[lookup].index;
  });
  const double* const x = graph.table_data().data() + table.offset + 1;
  const double* const y = graph.table_data().data() + table.values() + 1;
  Landmarks found;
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
    if (needed[id] && moving[id] && graph.nodes()[id].op == Operator::table_rank &&
        !landmarks_of(graph, id).places.empty())
      lookups.push_back(id);
  }
  return lookups;
}

Term longest_stride(Graph& graph, int lookup) {
  const Term x{graph, graph.nodes()[lookup].operands[0]};
  const auto [places, widths] = landmarks_of(graph, lookup);
  // The nearest landmark changes half way between two.
  std::vector<double> bounds = places;
  for (std::size_t i = 1; i < places.size(); ++i) bounds[i] = places[i - 1] / 2 + places[i] / 2;
  const auto at_nearest = [&](const std::vector<double>& values) {
    return Term{graph, graph.look_up(graph.add_table("", bounds, values, false), x.id)};
  };
  const Term distance = (x - at_nearest(places)).call("fabs");
  return (distance + at_nearest(widths)) * x.number(0.5);
}

}  // namespace neurvec::detail

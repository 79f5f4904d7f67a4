#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include <neurvec/host/hybrid/corners.hpp>

namespace neurvec::detail {
namespace {

/// Every point of a table this short is a corner. A longer one may sample a smooth curve, whose points cost
/// far more to step to than to cross. Its corners are its ends, and where its slope changes by `sharp` of
/// itself.
constexpr int short_table = 100;
constexpr double sharp = 0.4;

Term entry(int column, const Term& index) {
  return {*index.graph, index.graph->apply(Operator::table_entry, index.id, -1, column)};
}

Term rank_in(const Lookup& table, const Term& x) {
  return {*x.graph, x.graph->apply(Operator::table_rank, x.id, -1, table.offset)};
}

}  // namespace

Corners::Corners(Graph& graph, const Lookup& table) : table_(table) {
  const std::string name = fmt::format("corners of {}", table_.offset);
  const auto made = std::find_if(graph.tables().begin(), graph.tables().end(),
                                 [&](const Lookup& other) { return other.name == name; });
  if (made != graph.tables().end()) {
    sizes_ = made[0];
    ranks_ = made[1];
    return;
  }
  const int count = table_.count;
  const double* const x = graph.table_data().data() + table_.offset + 1;
  const double* const y = graph.table_data().data() + table_.values() + 1;
  const double* const slopes = graph.table_data().data() + table_.slopes();
  std::vector<double> places;
  std::vector<double> sizes;
  std::vector<double> ranks;
  for (int i = 0; i < count; ++i) {
    const double bend = std::abs(slopes[i + 1] - slopes[i]);
    const bool inner = i > 0 && i + 1 < count;
    if (count > short_table && inner &&
        bend <= sharp * std::max(std::abs(slopes[i]), std::abs(slopes[i + 1])))
      continue;
    const double width = std::min(i > 0 ? x[i] - x[i - 1] : x[count - 1] - x[0],
                                  i + 1 < count ? x[i + 1] - x[i] : x[count - 1] - x[0]);
    // The rounding of the value blurs where two segments meet, too.
    const double blur = bend > 0 ? std::min(std::abs(y[i]) / bend, 1000 * width) : 0;
    places.push_back(x[i]);
    sizes.push_back(4 * (std::abs(x[i]) + width + blur));
    ranks.push_back(i + 1);
  }
  // These stand for the corner above the last.
  sizes.push_back(0);
  ranks.push_back(count + 1);
  sizes_ = graph.add_table(name, places, sizes, false);
  ranks_ = graph.add_table("", places, ranks, false);
}

Term Corners::count_below(const Term& x) const {
  return rank_in(sizes_, x);
}

Term Corners::rank(const Term& x, const Term& mode, bool may_be_nan) const {
  if (ranks_.count == table_.count && !may_be_nan) return mode;
  const Term least = choose(mode.number(0) < mode, entry(ranks_.values(), mode), mode.number(0));
  return rank_in(table_, x)
      .call("maximum", least)
      .call("minimum", entry(ranks_.values() + 1, mode) - mode.number(1));
}

std::array<Term, 2> Corners::margins(const Term& x, const Term& mode, const Term& rounding) const {
  const Term above = entry(sizes_.offset + 1, mode) + rounding * entry(sizes_.values() + 1, mode);
  const Term below = entry(sizes_.offset, mode) - rounding * entry(sizes_.values(), mode);
  return {choose(mode < mode.number(sizes_.count), x - above, mode.number(-1)),
          choose(mode.number(0) < mode, below - x, mode.number(-1))};
}

}  // namespace neurvec::detail

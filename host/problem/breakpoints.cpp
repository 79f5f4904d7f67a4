#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include <neurvec/host/problem/breakpoints.hpp>

namespace neurvec::detail {
namespace {

/// Every point of a table this short is a breakpoint. A longer one may sample a smooth curve, whose points
/// cost far more to step to than to cross. Its breakpoints are its ends, and where its slope changes by
/// `sharp` of itself.
constexpr int short_table = 100;
constexpr double sharp = 0.4;

}  // namespace

Breakpoints::Breakpoints(Graph& graph, const Lookup& table) : table_(table) {
  const std::string name = fmt::format("breakpoints of {}", table_.offset);
  const auto made = std::find_if(graph.tables().begin(), graph.tables().end(),
                                 [&](const Lookup& other) { return other.name == name; });
  if (made != graph.tables().end()) {
    sizes_ = made[0];
    ranks_ = made[1];
    return;
  }
  const int count = table_.count;
  const std::span<const double> x = graph.x_of(table_);
  const std::span<const double> y = graph.y_of(table_);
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
  // These stand for the breakpoint above the last.
  sizes.push_back(0);
  ranks.push_back(count + 1);
  sizes_ = graph.add_table(name, places, sizes, false);
  ranks_ = graph.add_table("", places, ranks, false);
}

Term Breakpoints::count_below(const Term& x) const {
  return x.rank_in(sizes_.offset);
}

Term Breakpoints::rank(const Term& x, const Term& mode, bool may_be_nan) const {
  if (ranks_.count == table_.count && !may_be_nan) return mode;
  const Term least = choose(mode.number(0) < mode, mode.entry_of(ranks_.values()), mode.number(0));
  return x.rank_in(table_.offset)
      .call(Operator::max, least)
      .call(Operator::min, mode.entry_of(ranks_.values() + 1) - mode.number(1));
}

std::array<Term, 2> Breakpoints::margins(const Term& x, const Term& mode, const Term& rounding) const {
  const Term above = mode.entry_of(sizes_.offset + 1) + rounding * mode.entry_of(sizes_.values() + 1);
  const Term below = mode.entry_of(sizes_.offset) - rounding * mode.entry_of(sizes_.values());
  return {choose(mode < mode.number(sizes_.count), x - above, mode.number(-1)),
          choose(mode.number(0) < mode, below - x, mode.number(-1))};
}

}  // namespace neurvec::detail

#include <cmath>

#include <neurvec/host/problem/breakpoints.hpp>
#include <neurvec/host/problem/located.hpp>
#include <neurvec/kernels/events/event_state.hpp>

namespace neurvec::detail {

int mode_node(Graph& graph, const System& system, int mode) {
  return graph.input(Operator::parameter, static_cast<int>(system.parameters.size()) + mode);
}

int SwitchLocator::dead_band(const Terms& terms) {
  const Term rounding{graph_, mode_node(graph_, system_, mode::rounding)};
  Term size = rounding.number(0);
  for (const auto& [id, weight] : terms)
    size = size + std::abs(weight) * (id < 0 ? size.number(1) : Term{graph_, id}.call(Operator::abs));
  return (4 * rounding * size.call(Operator::finite_or_zero)).id;
}

Term SwitchLocator::side_of(const Term& x, bool may_be_nan) {
  const Terms terms = terms_of(graph_, x.id);
  for (const auto& [known, index] : sides_) {
    if (const std::optional<double> ratio = ratio_of(terms, known)) {
      latest_ = index;
      return *ratio > 0 ? level() : -level();
    }
  }
  const Term position = may_be_nan ? x.call(Operator::or_else, x.number(-1)) : x;
  const Term zero = x.number(0);
  latest_ = sides_.emplace_back(terms, switches_.size()).second;
  switches_.push_back({.parameter = next_parameter_,
                       .position = position.id,
                       .level = position.call(Operator::sign).id,
                       .neighbour = mode(1).id,
                       .margins = {choose(zero < mode(0), x.number(-1), position).id,
                                   choose(mode(0) < zero, x.number(-1), -position).id},
                       .dead_band = dead_band(terms)});
  next_parameter_ += 2;
  return level();
}

Term SwitchLocator::add_ranked(const Term& x, const Term& rank, const std::array<Term, 2>& margins) {
  const auto [place, added] = ranks_.try_emplace(rank.id, switches_.size());
  latest_ = place->second;
  if (!added) return level();
  switches_.push_back({.parameter = next_parameter_,
                       .position = x.id,
                       .level = rank.id,
                       .neighbour = (mode(0) + mode(1)).id,
                       .margins = {margins[0].id, margins[1].id},
                       .dead_band = dead_band(terms_of(graph_, x.id)),
                       .ranked = true});
  next_parameter_ += 2;
  return level();
}

Term SwitchLocator::floor_of(const Term& x) {
  return add_ranked(x, x.call(Operator::floor), {x - (1 + mode(0)), mode(0) - x});
}

Term SwitchLocator::rank_of(const Term& x, const Lookup& table) {
  if (table.has_segment_slopes()) {
    const Breakpoints breakpoints(graph_, table);
    const Term rounding{graph_, mode_node(graph_, system_, mode::rounding)};
    return add_ranked(x, breakpoints.count_below(x), breakpoints.margins(x, mode(0), rounding));
  }
  const Term rank = mode(0);
  const auto point = [&](bool next) {
    return Term{graph_, graph_.point_of(table, Lookup::Part::x, rank.id, next)};
  };
  return add_ranked(x, {graph_, graph_.rank_in(table, x.id)},
                    {choose(rank < x.number(table.count), x - point(true), x.number(-1)),
                     choose(x.number(0) < rank, point(false) - x, x.number(-1))});
}

}  // namespace neurvec::detail

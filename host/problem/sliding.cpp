#include <algorithm>

#include <neurvec/host/expr/jacobian.hpp>
#include <neurvec/host/problem/sliding.hpp>
#include <neurvec/kernels/events/event_state.hpp>

namespace neurvec::detail {
namespace {

using SparseRow = std::map<int, Term>;

/// Gaussian elimination, with no pivoting: the diagonal of a stable slide is not 0. An unknown that the
/// equations leave open is 0.
std::vector<Term> solve_sparse(std::vector<SparseRow> rows, std::vector<Term> right) {
  const auto over_pivot = [&](const Term& x, int row) {
    return (x / rows[row].at(row)).call(Operator::finite_or_zero);
  };
  for (int row = 0; row < std::ssize(rows); ++row) {
    for (SparseRow& entries = rows[row]; entries.begin()->first < row; entries.erase(entries.begin())) {
      const int above = entries.begin()->first;
      const Term factor = over_pivot(entries.begin()->second, above);
      right[row] = right[row] - factor * right[above];
      for (const auto& [column, entry] : rows[above]) {
        if (column == above) continue;
        Term& target = entries.try_emplace(column, factor.number(0)).first->second;
        target = target - factor * entry;
      }
    }
  }
  for (auto row = static_cast<int>(rows.size()) - 1; row >= 0; --row) {
    for (const auto& [column, entry] : rows[row]) {
      if (column > row) right[row] = right[row] - entry * right[column];
    }
    right[row] = over_pivot(right[row], row);
  }
  return right;
}

}  // namespace

Sliding::Sliding(Graph& graph, const System& system, const std::vector<LocatedSwitch>& switches,
                 const std::vector<int>& slopes)
    : graph_(graph),
      switches_(switches),
      slopes_(slopes),
      direction_(graph, mode_node(graph, system, mode::direction)),
      rounding_(graph, mode_node(graph, system, mode::rounding)) {
  const Motion motion(graph, system);
  for (int index = 0; index < std::ssize(switches); ++index) {
    const LocatedSwitch& located = switches[index];
    if (!located.jumps) continue;
    Jacobian gradient = differentiate(graph, {located.position});
    std::erase_if(gradient.rows[0], [&](const auto& entry) {
      return !motion.moves(graph.input(Operator::state, entry.first));
    });
    Surface surface{.index = index,
                    .side = {graph, graph.input(Operator::parameter, located.parameter + 1)},
                    .gradient = gradient.rows[0],
                    .by_time = {graph, gradient.time_derivative[0]},
                    .beyond = {graph, graph.input(Operator::parameter, located.parameter), located.neighbour},
                    .share = rounding_.number(0)};
    if (rate(surface, &surface).id != rate(surface).id) surfaces_.push_back(std::move(surface));
  }
  solve_for_shares();
}

const Sliding::Surface* Sliding::surface_of(int index) const {
  const auto found = std::ranges::find(surfaces_, index, &Surface::index);
  return found != surfaces_.end() ? &*found : nullptr;
}

Term Sliding::rate(const Surface& surface, Surface* other) {
  Term sum = surface.by_time;
  for (const auto& [state, slope] : surface.gradient)
    sum = sum + Term{graph_, slope} *
                    Term{graph_, other != nullptr ? other->beyond(slopes_[state]) : slopes_[state]};
  return sum;
}

void Sliding::solve_for_shares() {
  const Term zero = rounding_.number(0);
  const auto count = static_cast<int>(surfaces_.size());
  std::vector<SparseRow> rows(count);
  std::vector<Term> right;
  for (int row = 0; row < count; ++row) {
    const Surface& surface = surfaces_[row];
    const Term own = rate(surface);
    right.push_back(choose(surface.side, -own, zero));
    for (int column = 0; column < count; ++column) {
      const Term beyond = rate(surface, &surfaces_[column]);
      if (beyond.id != own.id)
        rows[row].emplace(column, choose(surface.side * surfaces_[column].side, beyond - own, zero));
    }
  }
  const std::vector<Term> shares = solve_sparse(rows, right);
  for (int row = 0; row < count; ++row) {
    Surface& surface = surfaces_[row];
    surface.share = shares[row];
    Term by_others = zero;
    for (const auto& [column, entry] : rows[row]) {
      if (column != row) by_others = by_others + entry * shares[column];
    }
    const Term own = by_others + rate(surface);
    const Term beyond = by_others + rate(surface, &surface);
    const std::array<int, 2>& usual = switches_[surface.index].margins;
    surface.margins = {
        choose(surface.side, direction_ * choose(zero < surface.side, beyond, own), {graph_, usual[0]}).id,
        choose(surface.side, -direction_ * choose(zero < surface.side, own, beyond), {graph_, usual[1]}).id};
  }
}

bool Sliding::may_slide(int index) const {
  return surface_of(index) != nullptr;
}

std::array<ZeroCrossing, 2> Sliding::crossings(int index) const {
  const Surface* const surface = surface_of(index);
  const LocatedSwitch& located = switches_[index];
  const std::array<int, 2>& margins = surface != nullptr ? surface->margins : located.margins;
  const int band = surface != nullptr
                       ? graph_.apply(Operator::keep_unless, surface->side.id, located.dead_band)
                       : located.dead_band;
  return {ZeroCrossing{.margin = margins[0], .strict = true, .dead_band = band},
          ZeroCrossing{.margin = margins[1], .strict = true, .dead_band = band}};
}

int Sliding::tolerance(int index) const {
  const Surface* const surface = surface_of(index);
  const Term band{graph_, switches_[index].dead_band};
  if (surface == nullptr || surface->by_time.is(0)) return band.id;
  // A jump moves the time that held expressions see by a few roundings.
  const Term t{graph_, graph_.input(Operator::time)};
  return (band + 4 * instant_roundings * rounding_ * (surface->by_time * t).call(Operator::abs)).id;
}

int Sliding::mixed(int held) {
  const Term own{graph_, held};
  Term sum = own;
  for (Surface& surface : surfaces_) {
    const Term beyond{graph_, surface.beyond(held)};
    if (beyond.id != held) sum = sum + choose(surface.side, surface.share * (beyond - own), own.number(0));
  }
  return sum.id;
}

int Sliding::slope(int state) {
  int slope = mixed(slopes_[state]);
  // A state that a slide holds still is spared the rounding of the mix.
  for (const Surface& surface : surfaces_) {
    if (surface.gradient.size() == 1 && surface.gradient.contains(state) && surface.by_time.is(0))
      slope = graph_.apply(Operator::keep_unless, surface.side.id, slope);
  }
  return slope;
}

int Sliding::mixed_output(int node) {
  if (surfaces_.empty()) return node;
  return mixed(Substitution(graph_, [&](int id) -> std::optional<int> {
    for (const Surface& surface : surfaces_) {
      const std::map<int, int>& held = switches_[surface.index].held;
      if (const auto found = held.find(id); found != held.end())
        return graph_.choose(surface.side.id, found->second, id);
    }
    return std::nullopt;
  })(node));
}

}  // namespace neurvec::detail

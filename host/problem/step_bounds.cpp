#include <neurvec/host/expr/jacobian.hpp>
#include <neurvec/host/problem/step_bounds.hpp>

namespace neurvec::detail {

StepBounds::StepBounds(Graph& graph, const Motion& motion,
                       const std::function<int(int state, int point)>& point_of, const Term& length)
    : graph_(graph), motion_(motion), length_(length) {
  for (int point = 1; point <= end; ++point) {
    points_.emplace_back(graph, [=, &graph, &motion](int id) -> std::optional<int> {
      if (!motion.moves(id)) return id;
      if (graph.op(id) == Operator::time) return (Term{graph, id} + (1.0 * point / end) * length).id;
      if (graph.op(id) == Operator::state) return point_of(graph.nodes()[id].index, point);
      return std::nullopt;
    });
  }
}

Interval StepBounds::of(int root) {
  const auto given = [&](int id) -> std::optional<Interval> {
    if (!motion_.moves(id)) return Interval{at(id, 0), at(id, 0)};
    if (graph_.op(id) == Operator::time) return Interval::hull({at(id, 0), at(id, end)});
    // An affine form has control points of its own, in which what its terms have in common cancels.
    if (graph_.op(id) == Operator::state ||
        (motion_.degree(id) == 1 && motion_.variable(id) == Motion::several))
      return Interval::hull({at(id, 0), at(id, 1), at(id, 2), at(id, end)});
    return std::nullopt;
  };
  return fold_graph(graph_, root, intervals_, given, [&](int id, const Interval& x, const Interval& y) {
    return operation(graph_.op(id)).bounds({.node = graph_.nodes()[id], .x = x, .y = y});
  });
}

Interval StepBounds::rate_of(int id) {
  const Jacobian gradient = differentiate(graph_, {id});
  Interval rate{length_.number(0), length_.number(0)};
  if (!graph_.is_constant(gradient.time_derivative[0], 0))
    rate = of(gradient.time_derivative[0]) * Interval{length_, length_};
  for (const auto& [state, slope] : gradient.rows[0]) {
    const int u = graph_.input(Operator::state, state);
    if (!motion_.moves(u)) continue;
    const auto leg = [&](int point) { return end * (at(u, point + 1) - at(u, point)); };
    rate = rate + of(slope) * Interval::hull({leg(0), leg(1), leg(2)});
  }
  return rate;
}

Term StepBounds::may_hide_roots(int id) {
  const Term zero = length_.number(0);
  const Interval values = of(id);
  const Interval rates = rate_of(id);
  const Term first = at(id, 0);
  const Term last = at(id, end);
  // From two ends on one side, the steepest lines toward 0 may meet before they reach it.
  const Term above = zero < first;
  const Term fall = choose(above, -rates.low, rates.high);
  const Term rise = choose(above, rates.high, -rates.low);
  const Term meet = (zero < first.call(Operator::sign) * last) *
                    (fall * rise < first.call(Operator::abs) * rise + last.call(Operator::abs) * fall);
  const Term clear =
      (zero < values.low) + (values.high < zero) + (zero <= rates.low) + (rates.high <= zero) + meet;
  // Where an end is no finite number, there is no root to find.
  return clear.call(Operator::is_equal, zero) * (zero * (first + last)).call(Operator::is_equal, zero);
}

}  // namespace neurvec::detail

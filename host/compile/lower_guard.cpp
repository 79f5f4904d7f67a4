#include <neurvec/host/compile/lower.hpp>
#include <neurvec/host/expr/rounding.hpp>
#include <neurvec/host/problem/kinks.hpp>
#include <neurvec/host/problem/siphons.hpp>

namespace neurvec::detail {
namespace {

/// The size of a state whose own rounding would move it as far as its slope's does. It is far above the
/// state's only where that is fed by terms that cancel.
Term rounding_size(Draft& draft, int state) {
  Graph& graph = draft.program.graph;
  const int slope = draft.slopes[state];
  Linearization linearization(graph, {slope});
  const Term rate = Tangent(linearization, [&](const Node& leaf) {
    return leaf.op == Operator::state && leaf.index == state ? std::optional(Term{graph, graph.constant(1)})
                                                             : std::nullopt;
  })(slope);
  return (Term{graph, rounding_bounds(graph, {slope})[0]} / rate).call(Operator::finite_or_zero);
}

/// For each state of a siphon, the largest |u| in it. If it is in several, the least of those. A set of
/// relative states counts as one, down to what their rounding allows.
void lower_siphons(const System& system, Draft& draft) {
  Graph& graph = draft.program.graph;
  std::map<int, Term> sizes;
  const auto follow = [&](const std::vector<int>& states, const auto& size_of) {
    Term largest = size_of(states[0]);
    if (states.size() == 1) largest = largest.call(Operator::abs);
    for (const int state : std::span(states).subspan(1))
      largest = largest.call(Operator::rough_size, size_of(state));
    for (const int state : states) {
      Term& size = sizes.try_emplace(state, largest).first->second;
      size = least(size, largest);
    }
  };
  const auto value_of = [&](int state) { return Term{graph, graph.input(Operator::state, state)}; };
  for (const std::vector<int>& siphon :
       system.equations.guarded ? regrowing_siphons(system) : std::vector<std::vector<int>>())
    follow(siphon, value_of);
  for (const std::vector<int>& states : system.relative_states)
    follow(states, [&](int state) {
      return value_of(state).call(Operator::rough_size, rounding_size(draft, state));
    });
  Draft::Pending& routine = draft.add(Role::siphon_sizes);
  draft.program.in_siphon.resize(draft.slopes.size());
  for (const auto& [state, size] : sizes) {
    routine.assignments.push_back({size.id, {Store::solution, state}});
    draft.program.in_siphon[state] = true;
  }
}

/// For each slope with a sum of sigmoids, the sum of the sizes of its terms.
void lower_term_sizes(const std::set<int>& pulses, Draft& draft) {
  using enum Operator;
  Graph& graph = draft.program.graph;
  const std::vector<int>& slopes = draft.guarded.slopes;
  // For each node: 1 if it reads what saturates, and 2 if a difference of that may cancel.
  std::vector<int> reads(graph.nodes().size());
  for (int id = 0; id < std::ssize(reads); ++id) {
    const auto [first, second] = graph.nodes()[id].operands;
    if (first < 0) continue;
    reads[id] = std::max({reads[first], second < 0 ? 0 : reads[second],
                          pulses.contains(first) && graph.is(id, trait::saturating) ? 1 : 0});
    if (reads[id] > 0 && (graph.op(id) == add || graph.op(id) == subtract)) reads[id] = 2;
  }
  const auto given = [&](int id) {
    return graph.is_arithmetic(id) && reads[id] > 0 ? std::nullopt : std::optional(Term{graph, id}.call(abs));
  };
  const auto combine = [&](int id, const Term& x, const Term& y) {
    const Operator op = graph.op(id);
    return op == negate ? x : x.call(op == subtract ? add : op, y);
  };
  std::unordered_map<int, Term> sizes;
  Draft::Pending& routine = draft.add(Role::term_sizes);
  for (int state = 0; state < std::ssize(slopes); ++state) {
    draft.program.sums_sigmoids.push_back(reads[slopes[state]] == 2);
    if (reads[slopes[state]] == 2)
      routine.assignments.push_back(
          {fold_graph(graph, slopes[state], sizes, given, combine).id, {Store::solution, state}});
  }
}

}  // namespace

StepBounds Draft::step_bounds(const Motion& motion) {
  const auto point_of = [this](int state, int point) {
    return argument({std::array{Store::near_point, Store::far_point, Store::next_state}[point - 1], state})
        .id;
  };
  return {program.graph, motion, point_of, argument({Store::time_change})};
}

std::vector<bool> Draft::states_read(const std::vector<int>& roots,
                                     std::initializer_list<Store> stores) const {
  std::vector<bool> read(slopes.size());
  const std::vector<bool> needed = program.graph.needed_by(roots);
  for (std::size_t id = 0; id < needed.size(); ++id) {
    const Node& node = program.graph.nodes()[id];
    if (!needed[id] || (node.op != Operator::argument && node.op != Operator::state)) continue;
    const Slot slot = node.op == Operator::state ? Slot{Store::state, node.index} : arguments[node.index];
    if (std::ranges::count(stores, slot.store) > 0) read[slot.index] = true;
  }
  return read;
}

void lower_guard(const System& system, Draft& draft) {
  Program& program = draft.program;
  const Motion motion(program.graph, system);
  if (!system.hybrid())
    draft.guarded = {.slopes = draft.slopes,
                     .clamps = find_kinks(program.graph, motion, draft.slopes).margins};
  StepBounds bounds = draft.step_bounds(motion);
  const Term brief = draft.argument({Store::lanes});
  const auto weight_of = [&](int state) { return draft.argument({Store::weights, state}); };
  const std::optional<Guard> found =
      system.equations.guarded ? guard_of(bounds, draft.guarded, {brief, weight_of}) : std::nullopt;
  const auto [screen, share, pulses] = found.value_or(Guard{brief.number(1), brief.number(1)});
  draft.add(Role::screen).assign(Store::result, {screen.id});
  draft.add(Role::step_share).assign(Store::result, {share.id});
  program.guarded = found.has_value();
  program.is_screened = draft.states_read({screen.id}, {Store::near_point, Store::far_point});
  program.is_guarded =
      draft.states_read({share.id}, {Store::near_point, Store::far_point, Store::next_state});
  lower_siphons(system, draft);
  lower_term_sizes(pulses, draft);
}

}  // namespace neurvec::detail

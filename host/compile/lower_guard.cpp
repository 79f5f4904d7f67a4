#include <neurvec/host/compile/lower.hpp>
#include <neurvec/host/problem/kinks.hpp>
#include <neurvec/host/problem/siphons.hpp>

namespace neurvec::detail {
namespace {

/// For each state of a siphon, the largest |u| in it. If it is in several, the least of those.
void lower_siphons(const System& system, Draft& draft) {
  Graph& graph = draft.program.graph;
  std::map<int, Term> sizes;
  for (const std::vector<int>& siphon :
       system.equations.guarded ? regrowing_siphons(system) : std::vector<std::vector<int>>()) {
    const auto size_of = [&](int state) {
      return Term{graph, graph.input(Operator::state, state)}.call(Operator::abs);
    };
    Term largest = size_of(siphon[0]);
    for (const int state : siphon) largest = greatest(largest, size_of(state));
    for (const int state : siphon) {
      Term& size = sizes.try_emplace(state, largest).first->second;
      size = least(size, largest);
    }
  }
  Draft::Pending& routine = draft.add(Role::siphon_sizes);
  draft.program.in_siphon.resize(draft.slopes.size());
  for (const auto& [state, size] : sizes) {
    routine.assignments.push_back({size.id, {Store::solution, state}});
    draft.program.in_siphon[state] = true;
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
  const std::optional<Guard> found =
      system.equations.guarded ? guard_of(bounds, draft.guarded, brief) : std::nullopt;
  const auto [screen, share] = found.value_or(Guard{brief.number(1), brief.number(1)});
  draft.add(Role::screen).assign(Store::result, {screen.id});
  draft.add(Role::step_share).assign(Store::result, {share.id});
  program.guarded = found.has_value();
  program.is_screened = draft.states_read({screen.id}, {Store::near_point, Store::far_point});
  program.is_guarded =
      draft.states_read({share.id}, {Store::near_point, Store::far_point, Store::next_state});
  lower_siphons(system, draft);
}

}  // namespace neurvec::detail

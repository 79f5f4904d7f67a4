#include <algorithm>

#include <neurvec/host/compile/fusion.hpp>
#include <neurvec/host/compile/lower.hpp>
#include <neurvec/host/expr/compensation.hpp>

namespace neurvec::detail {
namespace {

/// A C++ compiler's time is linear up to such routines and factors, and such blocks fit a CUDA thread's
/// registers.
constexpr CodeLimits cpp_limits = {.node_order_cost = 100,
                                   .whole_cost = 600,
                                   .block_cost = 240,
                                   .unrolled_cost = 2400,
                                   .straight_entries = 120,
                                   .straight_operations = 300,
                                   .in_place_states = 256,
                                   .in_place_operations = 24000,
                                   .block_values = 48};

/// Machine code costs little to emit, and is bounded by the caches that it runs from.
constexpr CodeLimits machine_limits = {
    .unrolled_cost = 2400, .straight_entries = 6000, .straight_operations = 30000};

/// How often a node's value changes, and so where it is computed: when compiling, on the host, when a lane
/// takes a trajectory, or in every call.
enum class Varies : unsigned char { never, by_run, by_trajectory, by_call };

/// Hoists what varies seldom out of the routines, and gives it and every leaf a slot.
class Placer {
 public:
  explicit Placer(Draft& draft) : draft_(draft), nodes_(draft.program.graph.nodes()) {
    placement_.limits = draft.limits;
    for (const Draft::Pending& routine : draft.pending) {
      for (const Assignment& assignment : routine.assignments) roots_.push_back(assignment.node);
    }
    for (const Node& node : nodes_) {
      const Slot slot = leaf_slot(node);
      Varies varies = node.dynamic ? Varies::by_call : Varies::never;
      if (node.op == Operator::parameter) varies = slot.given() ? Varies::by_trajectory : Varies::by_run;
      for (const int operand : node.operands) {
        if (operand >= 0) varies = std::max(varies, varies_[operand]);
      }
      varies_.push_back(varies);
      placement_.slots.push_back(slot);
      placement_.per_lane.push_back(varies >= Varies::by_trajectory);
    }
  }

  Placement place() && {
    Program& program = draft_.program;
    program.coefficients = frontier(Varies::by_run);
    for (int i = 0; i < std::ssize(program.coefficients); ++i)
      placement_.slots[program.coefficients[i]] = {Store::coefficient, i};
    if (draft_.varying.empty()) return std::move(placement_);

    std::vector<int> derived = frontier(Varies::by_trajectory);
    std::erase_if(derived, [&](int id) { return placement_.slots[id].given(); });
    Draft::Pending derive{Role::derive};
    derive.assign(Store::derived, derived);
    program.routines.push_back(schedule(Role::derive, program.graph, placement_, derive.assignments));
    for (const auto& [node, slot] : derive.assignments) placement_.slots[node] = slot;
    return std::move(placement_);
  }

 private:
  Slot leaf_slot(const Node& node) const {
    if (node.op == Operator::state) return {Store::state, node.index};
    if (node.op == Operator::time) return {Store::time};
    if (node.op == Operator::argument) return draft_.arguments[node.index];
    if (node.op == Operator::constant) {
      draft_.program.literals.push_back(node.value);
      return {Store::literal, static_cast<int>(draft_.program.literals.size()) - 1};
    }
    if (node.op != Operator::parameter) return {};
    const auto found = std::ranges::find(draft_.varying, node.index);
    return found == draft_.varying.end()
               ? Slot{}
               : Slot{Store::parameter, static_cast<int>(found - draft_.varying.begin())};
  }

  /// The nodes of one kind that are results, or that something which varies more often reads.
  std::vector<int> frontier(Varies kind) const {
    const std::vector<bool> needed = draft_.program.graph.needed_by(roots_);
    std::vector<bool> read(nodes_.size());
    for (const int root : roots_) read[root] = true;
    for (std::size_t id = 0; id < nodes_.size(); ++id) {
      for (const int operand : nodes_[id].operands) {
        if (operand >= 0 && needed[id] && varies_[id] > kind) read[operand] = true;
      }
    }
    std::vector<int> found;
    for (int id = 0; id < std::ssize(nodes_); ++id) {
      if (read[id] && varies_[id] == kind) found.push_back(id);
    }
    return found;
  }

  Draft& draft_;
  const std::vector<Node>& nodes_;
  std::vector<int> roots_;
  std::vector<Varies> varies_;
  Placement placement_;
};

/// Whether it changes only the lanes that it is given.
bool is_masked(Role role) {
  return role == Role::latch || role == Role::fire || role == Role::pull_back_outputs ||
         role == Role::pull_back_map;
}

/// All values are computed before any target changes.
Routine schedule_masked(Draft::Pending pending, const Graph& graph, const Placement& placement) {
  std::vector<Instruction> stores;
  for (Assignment& assignment : pending.assignments) {
    const Slot value{Store::assigned, static_cast<int>(stores.size())};
    stores.push_back({.op = Operator::select,
                      .result = assignment.target,
                      .operands = {Slot{Store::lanes}, value, assignment.target}});
    assignment.target = value;
  }
  Routine routine = schedule(pending.role, graph, placement, pending.assignments);
  routine.sections.push_back({.blocks = {stores}});
  return routine;
}

/// An array is as long as any routine needs it, unless a pass has made it longer.
void size_arrays(const Draft& draft, Program& program) {
  for (const Store store :
       {Store::state, Store::slope, Store::near_point, Store::far_point, Store::next_state, Store::weights,
        Store::time_derivative, Store::solution, Store::adjoint})
    program.sizes[store] = program.dimension;
  program.sizes[Store::parameter] = static_cast<int>(draft.varying.size());
  program.sizes[Store::coefficient] = static_cast<int>(program.coefficients.size());
  program.sizes[Store::inputs] = program.dimension + program.given + (program.uses_time ? 1 : 0);
  for (const Routine& routine : program.routines) {
    if (is_masked(routine.role))
      program.sizes[Store::assigned] =
          std::max(program.size(Store::assigned), routine.extent(Store::assigned));
    if (routine.role == Role::derive) program.sizes[Store::derived] = routine.extent(Store::derived);
    for (const auto& [store, written] : program.signature(routine.role).arguments) {
      if (written) program.sizes[store] = std::max(program.size(store), routine.extent(store));
    }
  }
}

void lower_forward(const System& system, Draft& draft, bool stiff) {
  lower_guard(system, draft);
  if (stiff) {
    lower_factors(draft);
  } else if (system.equations.invariant && !system.hybrid()) {
    draft.add(Role::invariant).assign(Store::result, {*system.equations.invariant});
  }
  draft.add(Role::derivative).assign(Store::slope, draft.slopes);
  if (system.tangents) lower_tangents(system, draft);
  draft.compensate(std::ranges::find(draft.pending, Role::derivative, &Draft::Pending::role)->assignments);
}

}  // namespace

Draft::Pending& Draft::Pending::assign(Store store, const std::vector<int>& nodes) {
  for (int i = 0; i < std::ssize(nodes); ++i) assignments.push_back({nodes[i], {store, i}});
  return *this;
}

Term Draft::argument(Slot slot) {
  return {program.graph, program.graph.input(Operator::argument, position_in(arguments, slot))};
}

void Draft::compensate(std::vector<Assignment>& assignments) {
  if (!compensates) return;
  Compensation compensated(program.graph);
  for (Assignment& assignment : assignments) assignment.node = compensated(assignment.node);
}

Program lower(const System& system, Emitter emitter, bool stiff, bool reverse) {
  const Equations& equations = system.equations;
  Draft draft{.program = {.uses_time = equations.use_time, .graph = equations.graph},
              .limits = emitter == Emitter::cpp ? cpp_limits : machine_limits,
              .slopes = equations.derivatives,
              .varying = system.varying()};
  Program& program = draft.program;
  program.graph.forget_rows();  // a program outlives them
  program.given = static_cast<int>(draft.varying.size());
  program.directions = reverse ? 0 : system.tangent_count();
  draft.reverse = reverse;
  draft.compensates = stiff && system.settles;
  if (system.tangents) draft.tangents = &*system.tangents;
  if (system.hybrid()) lower_events(system, draft);
  program.dimension = static_cast<int>(draft.slopes.size()) * (1 + program.directions);
  reverse ? lower_reverse(system, draft, stiff) : lower_forward(system, draft, stiff);

  const Placement placement = Placer(draft).place();
  for (const Draft::Pending& pending : draft.pending) {
    program.routines.push_back(is_masked(pending.role)
                                   ? schedule_masked(pending, program.graph, placement)
                                   : schedule(pending.role, program.graph, placement, pending.assignments));
    program.routines.back().event = pending.event;
    program.routines.back().append(pending.epilogue);
  }
  for (Routine& routine : program.routines) {
    for (Section& section : routine.sections) std::ranges::for_each(section.blocks, fuse_products);
  }
  size_arrays(draft, program);
  return std::move(program);
}

}  // namespace neurvec::detail

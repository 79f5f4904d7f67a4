#include <cmath>
#include <map>

#include <neurvec/host/compile/loops.hpp>
#include <neurvec/host/compile/scheduler.hpp>

namespace neurvec::detail {
namespace {

/// Loops may compute a routine's shared parts again, up to this many times the cost of the code they replace.
constexpr int max_loop_growth = 3;

class SectionScheduler {
 public:
  SectionScheduler(const Graph& graph, const Placement& placement, const std::vector<Assignment>& assignments)
      : nodes_(graph.nodes()),
        placement_(placement),
        block_(nodes_.size(), -1),
        last_use_(nodes_.size(), -1) {
    std::vector<int> roots;
    for (const Assignment& assignment : assignments) {
      roots.push_back(assignment.node);
      targets_.emplace(assignment.node, assignment.target);
    }
    std::vector<bool> known(nodes_.size());
    for (std::size_t id = 0; id < known.size(); ++id) known[id] = placement.slots[id].given();
    const std::vector<bool> needed = graph.needed_by(roots, known);
    const auto cost_of = [&](int id) { return known[id] ? 1 : operation(nodes_[id].op).cost; };
    std::vector<int> order;
    for (int id = 0; id < std::ssize(nodes_); ++id) {
      if (!needed[id] || (known[id] && !targets_.contains(id))) continue;
      order.push_back(id);
      cost_ += cost_of(id);
    }
    const CodeLimits& limits = placement.limits;
    if (cost_ > limits.node_order_cost) order = depth_first(roots, known);
    const int block_cost = cost_ > limits.whole_cost ? limits.block_cost : cost_;
    int filled = 0;
    for (const int id : order) {
      const int cost = cost_of(id);
      if (blocks_.empty() || filled + cost > block_cost) {
        blocks_.emplace_back();
        filled = 0;
      }
      filled += cost;
      blocks_.back().push_back(id);
      if (known[id]) continue;
      block_[id] = static_cast<int>(blocks_.size()) - 1;
      for (const int operand : nodes_[id].operands) {
        if (operand >= 0) last_use_[operand] = block_[id];
      }
    }
  }

  int cost() const { return cost_; }

  Section section() && {
    for (int block = 0; block < std::ssize(blocks_); ++block) {
      std::vector<Instruction>& code = section_.blocks.emplace_back();
      for (const int id : blocks_[block]) {
        if (block_[id] == block) code.push_back(instruction_of(id));
        if (block_[id] == block && last_use_[id] > block)
          code.push_back({.op = Operator::copy, .result = spill(id), .operands = {slot_of(id, block)}});
        for (auto [target, end] = targets_.equal_range(id); target != end; ++target)
          code.push_back({.op = Operator::copy, .result = target->second, .operands = {slot_of(id, block)}});
      }
      // What no later block reads makes room for the values of the next.
      for (auto [slot, end] = expiring_.equal_range(block); slot != end; ++slot)
        free_spills_.push_back(slot->second);
    }
    return std::move(section_);
  }

 private:
  /// Each root follows what only it still needs, so few values are alive at a time.
  std::vector<int> depth_first(const std::vector<int>& roots, const std::vector<bool>& known) const {
    std::vector<int> order;
    std::vector<bool> listed(nodes_.size());
    for (std::vector<int> path(roots.rbegin(), roots.rend()); !path.empty();) {
      const int id = path.back();
      const auto waits = [&](int operand) {
        return !known[id] && operand >= 0 && !known[operand] && !listed[operand];
      };
      if (const auto* const next = std::ranges::find_if(nodes_[id].operands, waits);
          next != nodes_[id].operands.end()) {
        path.push_back(*next);
        continue;
      }
      if (!listed[id]) order.push_back(id);
      listed[id] = true;
      path.pop_back();
    }
    return order;
  }

  Slot spill(int id) {
    if (free_spills_.empty()) free_spills_.push_back(section_.spill_words++);
    const int index = spills_[id] = free_spills_.back();
    free_spills_.pop_back();
    expiring_.emplace(last_use_[id], index);
    return {Store::spill, index};
  }

  Slot slot_of(int id, int block) const {
    if (id < 0) return {};
    if (placement_.slots[id].given()) return placement_.slots[id];
    return block_[id] == block ? Slot{Store::temporary, id} : Slot{Store::spill, spills_.at(id)};
  }

  /// `min` and `max` test their first operand for NaN. A state that is clamped at a number needs no test.
  Node without_nan_test(Node node) const {
    if (node.op != Operator::min && node.op != Operator::max) return node;
    auto [state, limit] = node.operands;
    if (nodes_[limit].op == Operator::state) std::swap(state, limit);
    if (nodes_[state].op != Operator::state || nodes_[limit].op != Operator::constant ||
        std::isnan(nodes_[limit].value))
      return node;
    node.op = node.op == Operator::max ? Operator::not_before : Operator::not_after;
    node.operands = {state, limit};
    return node;
  }

  Instruction instruction_of(int id) const {
    const Node node = without_nan_test(nodes_[id]);
    const Slot second = slot_of(node.operands[1], block_[id]);
    // Spills have one type, so with blocks every computed value has it.
    return {.op = node.op == Operator::pow && second.store == Store::coefficient ? Operator::uniform_power
                                                                                 : node.op,
            .result = {Store::temporary, id},
            .operands = {slot_of(node.operands[0], block_[id]), second},
            .per_lane = placement_.per_lane[id] || blocks_.size() > 1,
            .offset = node.index};
  }

  const std::vector<Node>& nodes_;
  const Placement& placement_;
  std::multimap<int, Slot> targets_;
  /// The nodes of each block; and for each node, the block that computes it and the last one that reads it.
  std::vector<std::vector<int>> blocks_;
  std::vector<int> block_;
  std::vector<int> last_use_;
  int cost_ = 0;
  /// The spill of each node that outlives its block, and those that each block frees.
  std::map<int, int> spills_;
  std::multimap<int, int> expiring_;
  std::vector<int> free_spills_;
  Section section_;
};

}  // namespace

Routine schedule(Role role, const Graph& graph, const Placement& placement,
                 const std::vector<Assignment>& assignments) {
  SectionScheduler whole(graph, placement, assignments);
  Routine routine{.role = role, .cost = whole.cost()};
  if (routine.cost <= placement.limits.unrolled_cost) {
    routine.sections = {std::move(whole).section()};
    return routine;
  }
  std::vector<bool> rolled(assignments.size());
  Index rolled_cost = 0;
  for (Loop& loop : find_loops(graph, placement, assignments)) {
    Placement indexed = placement;
    for (const auto& [node, slot] : loop.leaves) indexed.slots[node] = slot;
    SectionScheduler body(graph, indexed, {loop.body});
    const Index cost = body.cost() * std::ssize(loop.members);
    if (rolled_cost + cost > Index{max_loop_growth} * routine.cost) continue;
    rolled_cost += cost;
    routine.sections.emplace_back(std::move(body).section()).columns = std::move(loop.columns);
    for (const std::size_t member : loop.members) rolled[member] = true;
  }
  std::vector<Assignment> rest;
  for (std::size_t i = 0; i < assignments.size(); ++i) {
    if (!rolled[i]) rest.push_back(assignments[i]);
  }
  SectionScheduler straight(graph, placement, rest);
  // A value that the rest also reads, such as one that is kept for a reverse pass, would be computed twice.
  if (rolled_cost > Index{max_loop_growth} * (routine.cost - straight.cost())) {
    routine.sections = {std::move(whole).section()};
  } else {
    routine.sections.push_back(std::move(straight).section());
  }
  return routine;
}

}  // namespace neurvec::detail

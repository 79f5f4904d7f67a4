#include <algorithm>
#include <cmath>
#include <map>
#include <optional>

#include <neurvec/host/compile/loops.hpp>

namespace neurvec::detail {
namespace {

/// A longer expression is seldom repeated, and a shorter loop saves nothing.
constexpr std::size_t max_expression_nodes = 128;
constexpr std::size_t least_members = 8;

/// An expression with the indices of its slots left open.
struct Pattern {
  /// The target's store; then for each node its operator, its index and its operands' positions, or for a
  /// leaf -1 and its store.
  std::vector<std::ptrdiff_t> shape;
  std::vector<int> leaves = {};
};

std::optional<Pattern> pattern_of(const Graph& graph, const Placement& placement,
                                  const Assignment& assignment) {
  Pattern pattern{.shape = {static_cast<int>(assignment.target.store)}};
  // Each comes after its operands.
  std::vector<int> nodes;
  const auto position = [&](int id) { return std::find(nodes.begin(), nodes.end(), id) - nodes.begin(); };
  const auto is_new = [&](int id) { return id >= 0 && position(id) == std::ssize(nodes); };
  for (std::vector<int> path = {assignment.node}; !path.empty();) {
    if (nodes.size() + path.size() > max_expression_nodes) return std::nullopt;
    const int id = path.back();
    const Node& node = graph.nodes()[id];
    const auto [first, second] = node.operands;
    if (const Slot slot = placement.slots[id]; slot.given()) {
      // A column of literals holds only finite ones.
      pattern.shape.insert(pattern.shape.end(),
                           {-1, static_cast<int>(slot.store), std::isfinite(node.value) ? -1 : id});
      pattern.leaves.push_back(id);
    } else if (is_new(first) || is_new(second)) {
      path.push_back(is_new(first) ? first : second);
      continue;
    } else {
      pattern.shape.insert(pattern.shape.end(),
                           {static_cast<int>(node.op), node.index, position(first), position(second)});
    }
    nodes.push_back(id);
    path.pop_back();
  }
  return pattern;
}

/// The slot by which the loop reads or writes `slot_of(member)`.
template <class SlotOf>
Slot indexed_slot(Loop& loop, const SlotOf& slot_of) {
  Slot slot = slot_of(loop.members[0]);
  std::vector<int> column;
  column.reserve(loop.members.size());
  for (const std::size_t member : loop.members) column.push_back(slot_of(member).index);
  if (std::ranges::count(column, slot.index) == std::ssize(column)) return slot;
  slot.column = static_cast<int>(loop.columns.size());
  loop.columns.push_back(std::move(column));
  return slot;
}

}  // namespace

std::vector<Loop> find_loops(const Graph& graph, const Placement& placement,
                             const std::vector<Assignment>& assignments) {
  std::vector<std::vector<int>> leaves(assignments.size());
  std::map<std::vector<std::ptrdiff_t>, std::vector<std::size_t>> groups;
  for (std::size_t i = 0; i < assignments.size(); ++i) {
    std::optional<Pattern> pattern = pattern_of(graph, placement, assignments[i]);
    if (!pattern) continue;
    groups[pattern->shape].push_back(i);
    leaves[i] = std::move(pattern->leaves);
  }
  std::vector<Loop> loops;
  for (const auto& [shape, members] : groups) {
    if (members.size() < least_members) continue;
    Loop& loop = loops.emplace_back(Loop{.members = members, .body = assignments[members[0]]});
    for (std::size_t leaf = 0; leaf < leaves[members[0]].size(); ++leaf) {
      loop.leaves.emplace_back(leaves[members[0]][leaf], indexed_slot(loop, [&](std::size_t member) {
                                 return placement.slots[leaves[member][leaf]];
                               }));
    }
    loop.body.target = indexed_slot(loop, [&](std::size_t member) { return assignments[member].target; });
  }
  return loops;
}

}  // namespace neurvec::detail

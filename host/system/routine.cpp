#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <set>

#include <neurvec/host/system/loops.hpp>
#include <neurvec/host/system/routine.hpp>

namespace neurvec::detail {
namespace {

/// The most instructions in a block. Up to here a compiler's time is linear, and a call costs next to
/// nothing.
constexpr int max_block_cost = 600;

/// Past this many instructions a routine is rolled into loops where it repeats itself, unless they would
/// compute its shared parts so often that it grew by more than this factor.
constexpr int max_unrolled_cost = 2 * max_block_cost;
constexpr int max_loop_growth = 3;

bool is_angle(const Node& node) {
  if (node.op != Operator::call) return false;
  const std::string_view name = functions()[node.index].kernel_name;
  return name == "sin" || name == "cos";
}

/// The functions that the kernels expand in place count as their length, and any other as a call.
int cost_of(const Node& node) {
  if (node.op != Operator::call) return 1;
  static const std::map<std::string_view, int> expanded = {
      {"sin", 16},    {"cos", 16},           {"exp", 26},       {"log", 32},
      {"pow", 85},    {"sqrt", 1},           {"fabs", 1},       {"minimum", 4},
      {"maximum", 4}, {"exp_minus_one", 24}, {"exprel", 28},    {"inverse_exprel", 28},
      {"keep_if", 2}, {"keep_unless", 2},    {"is_equal", 2},   {"is_at_most", 3},
      {"both", 1},    {"either", 1},         {"not_before", 1}, {"not_after", 1}};
  const auto found = expanded.find(functions()[node.index].kernel_name);
  return found != expanded.end() ? found->second : 8;
}

class RoutineWriter {
 public:
  RoutineWriter(const Graph& graph, const Operands& operands, const std::vector<Assignment>& assignments)
      : nodes_(graph.nodes()), operands_(operands), block_(nodes_.size(), -1), last_use_(nodes_.size(), -1) {
    std::vector<int> roots;
    for (const Assignment& assignment : assignments) {
      roots.push_back(assignment.node);
      targets_.emplace(assignment.node, assignment.target);
    }
    std::vector<bool> known(nodes_.size());
    for (std::size_t id = 0; id < known.size(); ++id) known[id] = !operands.places[id].empty();
    const std::vector<bool> needed = graph.needed_by(roots, known);
    int filled = 0;
    for (int id = 0; id < std::ssize(nodes_); ++id) {
      if (!needed[id] || (known[id] && !targets_.contains(id))) continue;
      const int cost = known[id] ? 1 : cost_of(nodes_[id]);
      if (blocks_.empty() || filled + cost > max_block_cost) {
        blocks_.emplace_back();
        filled = 0;
      }
      filled += cost;
      cost_ += cost;
      blocks_.back().push_back(id);
      if (known[id]) continue;
      block_[id] = static_cast<int>(blocks_.size()) - 1;
      for (const int operand : nodes_[id].operands) {
        if (operand >= 0) last_use_[operand] = block_[id];
      }
    }
  }

  int cost() const { return cost_; }

  Routine write() && {
    if (blocks_.empty()) return {};
    if (blocks_.size() == 1) return {.statements = block_text(0), .cost = cost_};
    std::string text;
    for (int block = 0; block < std::ssize(blocks_); ++block)
      text += "    [&]() NEURVEC_OUTLINED {\n" + block_text(block) + "    }();\n";
    return {.statements = fmt::format("    Vec<V, {}> kept;\n{}", slot_count_, text),
            .cost = cost_,
            .array_words = slot_count_};
  }

 private:
  std::string block_text(int block) {
    current_ = block;
    angles_.clear();
    text_.clear();
    for (const int id : blocks_[block]) {
      if (block_[id] == block) compute(id);
      for (auto [target, end] = targets_.equal_range(id); target != end; ++target)
        text_ += fmt::format("    {} = {};\n", target->second, name_of(id));
    }
    // What no later block reads makes room for the values of the next.
    for (auto [slot, end] = expiring_.equal_range(block); slot != end; ++slot)
      free_slots_.push_back(slot->second);
    return text_;
  }

  void compute(int id) {
    const std::string value = value_of(id);
    text_ += fmt::format("    const {} x{} = {};\n", type_of(id), id, value);
    if (last_use_[id] <= current_) return;
    if (free_slots_.empty()) free_slots_.push_back(slot_count_++);
    const int slot = slots_[id] = free_slots_.back();
    free_slots_.pop_back();
    expiring_.emplace(last_use_[id], slot);
    text_ += fmt::format("    kept[{}] = x{};\n", slot, id);
  }

  std::string name_of(int id) const {
    if (!operands_.places[id].empty()) return operands_.places[id];
    return block_[id] == current_ ? fmt::format("x{}", id) : fmt::format("kept[{}]", slots_.at(id));
  }

  /// The array between blocks holds one type, so with blocks every computed value has it.
  char type_of(int id) const { return operands_.per_lane[id] || blocks_.size() > 1 ? 'V' : 'R'; }

  std::string value_of(int id) {
    const Node& node = nodes_[id];
    const std::string first = name_of(node.operands[0]);
    const std::string second = node.operands[1] >= 0 ? name_of(node.operands[1]) : "";
    if (is_angle(node)) {
      if (angles_.insert(node.operands[0]).second)
        text_ +=
            fmt::format("    const auto angle{} = sin_cos<{}>({});\n", node.operands[0], type_of(id), first);
      return fmt::format("angle{}.{}", node.operands[0], functions()[node.index].kernel_name);
    }
    const int exponent = node.operands[1];
    if (node.op == Operator::call && functions()[node.index].kernel_name == "pow" &&
        !operands_.per_lane[exponent] && !operands_.places[exponent].empty() &&
        nodes_[exponent].op != Operator::constant)
      return fmt::format("shared_power<{}>({}, {})", type_of(id), first, second);
    switch (node.op) {
      case Operator::negate:
        return "-" + first;
      case Operator::half_power:
        return fmt::format("half_power<{}>({})", type_of(id), first);
      case Operator::is_below:
        return fmt::format("is_below<{}>({}, {})", type_of(id), first, second);
      case Operator::finite_or_zero:
        return fmt::format("finite_or_zero<{}>({})", type_of(id), first);
      case Operator::table_rank:
        return fmt::format("table_rank<{}>(tables + {}, {})", type_of(id), node.index, first);
      case Operator::table_entry:
        return fmt::format("table_entry<{}>(tables + {}, {})", type_of(id), node.index, first);
      case Operator::call:
        return fmt::format("{}{}<{}>({}{}{})", functions()[node.index].in_detail ? "" : "neurvec::",
                           functions()[node.index].kernel_name, type_of(id), first,
                           second.empty() ? "" : ", ", second);
      default:
        return fmt::format("{} {} {}", first,
                           "+-*/"[static_cast<int>(node.op) - static_cast<int>(Operator::add)], second);
    }
  }

  const std::vector<Node>& nodes_;
  const Operands& operands_;
  std::multimap<int, std::string> targets_;
  /// The nodes of each block; and for each node, the block that computes it and the last one that reads it.
  std::vector<std::vector<int>> blocks_;
  std::vector<int> block_;
  std::vector<int> last_use_;
  int cost_ = 0;

  /// The place in the array of each node that outlives its block, and the places that each block gives up.
  std::map<int, int> slots_;
  std::multimap<int, int> expiring_;
  std::vector<int> free_slots_;
  int slot_count_ = 0;

  int current_ = 0;
  std::set<int> angles_;
  std::string text_;
};

}  // namespace

Routine write_routine(const Graph& graph, const Operands& operands,
                      const std::vector<Assignment>& assignments) {
  RoutineWriter whole(graph, operands, assignments);
  const int cost = whole.cost();
  if (cost <= max_unrolled_cost) return std::move(whole).write();
  std::string loops;
  std::vector<bool> rolled(assignments.size());
  long long rolled_cost = 0;
  int array_words = 0;
  for (const Loop& loop : find_loops(graph, operands, assignments)) {
    Operands tabulated = operands;
    for (const auto& [node, place] : loop.places) tabulated.places[node] = place;
    const Routine body = RoutineWriter(graph, tabulated, {loop.body}).write();
    if (rolled_cost + body.cost * std::ssize(loop.members) > 1LL * max_loop_growth * cost) continue;
    rolled_cost += body.cost * std::ssize(loop.members);
    array_words = std::max(array_words, body.array_words);
    loops += loop.head + body.statements + "    }\n    }\n";
    for (const std::size_t member : loop.members) rolled[member] = true;
  }
  std::vector<Assignment> rest;
  for (std::size_t i = 0; i < assignments.size(); ++i) {
    if (!rolled[i]) rest.push_back(assignments[i]);
  }
  const Routine others = RoutineWriter(graph, operands, rest).write();
  return {.statements = loops + others.statements,
          .cost = cost,
          .array_words = std::max(array_words, others.array_words)};
}

}  // namespace neurvec::detail

#include <algorithm>
#include <limits>

#include <neurvec/host/machine/order.hpp>

namespace neurvec::detail::machine {
namespace {

/// In entries. A value that waits less is likely to keep its register.
constexpr int long_wait = 12;

/// A value with this many, such as the step that scales a stage, is worth keeping alive for them.
constexpr int many_uses = 6;

struct Uses {
  int count = 0;
  Value first = 0;
  Value last = 0;
  /// How far it can be put off, with the operands that serve it alone, and keep no other value alive.
  Value latest = 0;
  /// The skips that have begun or ended before it.
  int branches = 0;
  bool put_off = false;
  bool placed = false;
};

/// A division is left early, since it takes long.
bool is_movable(const Entry& entry) {
  return !entry.is_leaf() && entry.op < Primitive::copy && entry.op != Primitive::divide &&
         entry.op != Primitive::square_root;
}

std::vector<Uses> uses_of(const std::vector<Entry>& entries, const std::vector<bool>& live) {
  std::vector<Uses> uses(entries.size());
  for (Value value = 1; value < std::ssize(entries); ++value) {
    const Primitive before = entries[value - 1].op;
    uses[value].branches =
        uses[value - 1].branches + (before == Primitive::skip || before == Primitive::resume ? 1 : 0);
    if (!live[value]) continue;
    for (const Value operand : entries[value].operands) {
      if (uses[operand].count++ == 0) uses[operand].first = value;
      uses[operand].last = value;
    }
  }
  return uses;
}

}  // namespace

std::vector<Value> order_of(const Tape& tape) {
  const std::vector<Entry>& entries = tape.entries();
  const std::vector<bool> live = tape.live();
  std::vector<Uses> uses = uses_of(entries, live);
  const auto goes_with_its_use = [&](Value value) {
    return is_movable(entries[value]) && uses[value].count == 1 &&
           uses[value].branches == uses[uses[value].first].branches;
  };
  for (Value value = 1; value < std::ssize(entries); ++value) {
    uses[value].latest = std::numeric_limits<Value>::max();
    for (const Value operand : entries[value].operands) {
      if (!entries[operand].is_leaf() && uses[operand].count < many_uses)
        uses[value].latest = std::min(uses[value].latest,
                                      goes_with_its_use(operand) ? uses[operand].latest : uses[operand].last);
    }
  }
  for (auto value = static_cast<Value>(entries.size()) - 1; value > 0; --value) {
    Uses& use = uses[value];
    if (!live[value] || !is_movable(entries[value]) || use.branches != uses[use.first].branches) continue;
    use.put_off = (use.count == 1 && uses[use.first].put_off) ||
                  (use.first - value > long_wait && use.latest >= use.first);
  }

  std::vector<Value> order;
  std::vector<Value> path;
  for (Value value = 1; value < std::ssize(entries); ++value) {
    if (live[value] && !uses[value].put_off) path.push_back(value);
    while (!path.empty()) {
      const std::array<Value, 3>& operands = entries[path.back()].operands;
      const auto* const wanting = std::ranges::find_if(
          operands, [&](Value operand) { return uses[operand].put_off && !uses[operand].placed; });
      if (wanting != operands.end()) {
        path.push_back(*wanting);
      } else {
        order.push_back(path.back());
        uses[path.back()].placed = true;
        path.pop_back();
      }
    }
  }
  return order;
}

}  // namespace neurvec::detail::machine

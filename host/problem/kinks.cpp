#include <algorithm>
#include <limits>
#include <map>

#include <neurvec/host/expr/forms.hpp>
#include <neurvec/host/problem/kinks.hpp>

namespace neurvec::detail {
namespace {

bool may_bend(Operator op) {
  using enum Operator;
  return op == abs || op == min || op == max || op == is_below || op == is_at_most;
}

struct Kink {
  int node;
  int margin;
  /// The kinks of one group bend one monotonic function.
  int group;
};

class KinkFinder {
 public:
  KinkFinder(Graph& graph, const Motion& motion, const std::vector<int>& roots)
      : graph_(graph), motion_(motion), needed_(graph.needed_by(roots)), users_(needed_.size()) {
    std::vector<bool> stepped(needed_.size());
    for (int id = 0; id < std::ssize(needed_); ++id) {
      stepped[id] = graph.is(id, trait::stepped) && !graph.is(id, trait::tabulated);
      for (const int operand : graph.nodes()[id].operands) {
        if (operand >= 0 && needed_[id]) users_[operand].push_back(id);
      }
    }
    for (const int root : roots) users_[root].push_back(root);
    needed_ = graph.needed_by(roots, stepped);
  }

  Kinks run() {
    for (int id = 0; id < std::ssize(needed_); ++id) {
      if (needed_[id] && motion_.moves(id)) note(id);
    }
    std::map<int, std::set<int>> groups_of_variable;
    std::set<int> thresholds;
    for (const Kink& kink : kinks_) {
      for (const int id : graph_.subgraph({kink.margin})) {
        if (graph_.op(id) == Operator::state && motion_.moves(id)) groups_of_variable[id].insert(kink.group);
      }
      if (graph_.op(kink.margin) != Operator::state) thresholds.insert(kink.group);
    }
    // Two kinks may make a window if they read the same state, or if neither just keeps a state's sign.
    std::set<int> windows = thresholds.size() > 1 ? thresholds : std::set<int>();
    for (const auto& [variable, groups] : groups_of_variable) {
      if (groups.size() > 1) windows.insert(groups.begin(), groups.end());
    }
    for (const Kink& kink : kinks_) {
      if (motion_.degree(kink.margin) > 1 || motion_.variable(kink.margin) == Motion::time)
        windows.insert(kink.group);
    }
    Kinks found;
    for (const Kink& kink : kinks_) {
      (windows.contains(kink.group) ? found.located : found.clamps).insert(kink.node);
      if (!windows.contains(kink.group)) found.margins.push_back(kink.margin);
    }
    std::erase_if(found.clamps, [&](int id) { return found.located.contains(id); });
    return found;
  }

 private:
  /// Whether a limit is 0, or else is switched off by being infinite.
  bool is_zero(int id) const {
    return graph_.is_constant(id, 0) ||
           (graph_.is(id, trait::branch) && !motion_.moves(id) &&
            graph_.is_constant(graph_.nodes()[id].operands[1], -std::numeric_limits<double>::infinity()));
  }

  /// Up to its sign.
  int difference(int a, int b) {
    if (is_zero(a)) std::swap(a, b);
    return is_zero(b) ? a : graph_.apply(Operator::subtract, a, b);
  }

  bool vanishes_with(int id, const Terms& margin) const {
    const auto is_multiple = [&](int other) { return ratio_of(terms_of(graph_, other), margin).has_value(); };
    return is_multiple(id) || std::ranges::any_of(fraction_of(graph_, id).sides[0], is_multiple);
  }

  /// Whether every `if` on this comparison has two branches that are equal where its margin is 0.
  bool is_continuous(int comparison, int margin) {
    const Terms terms = terms_of(graph_, margin);
    const auto is_half = [&](int id) {
      return graph_.is(id, trait::branch) && graph_.nodes()[id].operands[0] == comparison;
    };
    const auto branch = [&](int half) { return graph_.nodes()[half].operands[1]; };
    const auto is_whole = [&](int sum) {
      const auto [first, second] = graph_.nodes()[sum].operands;
      return graph_.op(sum) == Operator::add && is_half(first) && is_half(second) &&
             graph_.op(first) != graph_.op(second) &&
             vanishes_with(difference(branch(first), branch(second)), terms);
    };
    return std::ranges::all_of(users_[comparison], [&](int half) {
      return is_half(half) &&
             (vanishes_with(branch(half), terms) || std::ranges::all_of(users_[half], is_whole));
    });
  }

  /// For min or max of something that moves and something that does not, those two.
  std::optional<std::array<int, 2>> limit_in(int id, Operator op) const {
    const auto [first, second] = graph_.nodes()[id].operands;
    if (graph_.op(id) != op || motion_.moves(first) == motion_.moves(second)) return std::nullopt;
    return motion_.moves(first) ? std::array{first, second} : std::array{second, first};
  }

  void note(int id) {
    using enum Operator;
    const Operator op = graph_.op(id);
    const auto [first, second] = graph_.nodes()[id].operands;
    if (!may_bend(op)) return;
    const int margin = op == abs ? first : difference(first, second);
    if (graph_.is(id, trait::truth) && !is_continuous(id, margin)) return;
    // A product changes sign where its factors do.
    const Fraction product = fraction_of(graph_, margin);
    for (const int factor : product.sides[0]) {
      if (motion_.moves(factor))
        note_margin({.node = id, .margin = factor, .group = static_cast<int>(kinks_.size())});
    }
  }

  void note_margin(Kink kink) {
    using enum Operator;
    const int id = kink.node;
    const Operator op = graph_.op(id);
    const Terms terms = terms_of(graph_, kink.margin);
    for (const Kink& other : kinks_) {
      if (motion_.variable(other.margin) == motion_.variable(kink.margin) &&
          ratio_of(terms_of(graph_, other.margin), terms))
        kink.group = other.group;
    }
    // A saturation, min(max(x, a), b), counts as one.
    if (const auto outer = op == min || op == max ? limit_in(id, op) : std::nullopt) {
      const auto inner = limit_in((*outer)[0], op == min ? max : min);
      const auto within = std::ranges::find(kinks_, (*outer)[0], &Kink::node);
      if (inner && within != kinks_.end())
        kink = {.node = id, .margin = difference((*inner)[0], (*outer)[1]), .group = within->group};
    }
    kinks_.push_back(kink);
  }

  Graph& graph_;
  const Motion& motion_;
  std::vector<bool> needed_;
  /// A root counts as its own user.
  std::vector<std::vector<int>> users_;
  std::vector<Kink> kinks_;
};

}  // namespace

Kinks find_kinks(Graph& graph, const Motion& motion, const std::vector<int>& roots) {
  const auto bends = [](const Node& node) { return node.dynamic && may_bend(node.op); };
  return std::ranges::any_of(graph.nodes(), bends) ? KinkFinder(graph, motion, roots).run() : Kinks{};
}

}  // namespace neurvec::detail

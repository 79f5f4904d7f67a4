#include <algorithm>
#include <cmath>
#include <cstdint>
#include <random>
#include <set>

#include <neurvec/host/expr/forms.hpp>
#include <neurvec/host/problem/siphons.hpp>

namespace neurvec::detail {
namespace {

/// One bit for each of 64 sets of states, which are examined side by side.
using Sets = std::uint64_t;
constexpr int sets_at_once = 64;
constexpr Sets all_sets = ~Sets{0};

/// Past this many nodes times states squared, only siphons of one state are looked for.
constexpr double max_search_work = 2e7;
constexpr std::size_t max_siphon_states = 32;
/// Random points at which a siphon's growth is tried.
constexpr int samples = 24;
/// A plain number that is added to a slope is a source that counts, unless it is below this.
constexpr double negligible_source = 1e-6;

class SiphonSearch {
 public:
  explicit SiphonSearch(const System& system)
      : system_(system), graph_(system.equations.graph), random_(system.dimension()) {
    for (const int slope : system.equations.derivatives) {
      Terms& terms = slopes_.emplace_back(terms_of(graph_, slope));
      std::erase_if(terms, [&](const auto& term) {
        return term.first < 0 ? std::abs(term.second) < negligible_source
                              : !graph_.nodes()[term.first].dynamic;
      });
    }
  }

  std::vector<std::vector<int>> run() {
    const int states = system_.dimension();
    const bool thorough =
        1.0 * states * states * static_cast<double>(graph_.nodes().size()) <= max_search_work;
    std::set<std::vector<int>> siphons;
    for (int first = 0; first < states; first += sets_at_once) {
      const int count = std::min(sets_at_once, states - first);
      const std::vector<Sets> members = minimal_siphons(first, count, thorough);
      for (int set = 0; set < count; ++set) {
        std::vector<int> siphon;
        for (int state = 0; state < states; ++state) {
          if (((members[state] >> set) & 1U) != 0) siphon.push_back(state);
        }
        if (!siphon.empty() && siphon.size() <= max_siphon_states) siphons.insert(siphon);
      }
    }
    std::vector<std::vector<int>> found;
    for (const std::vector<int>& siphon : siphons) {
      if (may_regrow(siphon)) found.push_back(siphon);
    }
    return found;
  }

 private:
  /// Cuts each set of `members` down to the largest siphon within it.
  void shrink(std::vector<Sets>& members) {
    for (bool changed = true; changed;) {
      vanishing_.clear();
      for (const Node& node : graph_.nodes()) vanishing_.push_back(vanishes(node, members));
      changed = false;
      for (std::size_t state = 0; state < members.size(); ++state) {
        Sets kept = members[state];
        for (const auto& [id, weight] : slopes_[state]) kept &= id < 0 ? 0 : vanishing_[id];
        changed = changed || kept != members[state];
        members[state] = kept;
      }
    }
  }

  /// The sets with which the node vanishes.
  Sets vanishes(const Node& node, const std::vector<Sets>& members) const {
    using enum Operator;
    if (node.op == state) return members[node.index];
    if (node.operands[0] < 0) return node.op == constant && node.value == 0 ? all_sets : 0;
    const Sets a = vanishing_[node.operands[0]];
    const Sets b = node.operands[1] < 0 ? a : vanishing_[node.operands[1]];
    if (node.op == multiply) return a | b;
    if (node.op == add || node.op == subtract || node.op == min || node.op == max) return a & b;
    if (operation(node.op).is(trait::branch)) return b;
    return operation(node.op).is(trait::zero_at_zero) ? a : 0;
  }

  /// Set k is a minimal siphon that holds state `first` + k, or is empty.
  std::vector<Sets> minimal_siphons(int first, int count, bool thorough) {
    const auto own_set = [&](int state) {
      return state >= first && state < first + count ? Sets{1} << (state - first) : 0;
    };
    const auto intact = [&](const std::vector<Sets>& members) {
      Sets sets = 0;
      for (int state = first; state < first + count; ++state) sets |= members[state] & own_set(state);
      return sets;
    };
    std::vector<Sets> members(slopes_.size());
    for (int state = 0; state < std::ssize(members); ++state)
      members[state] = slopes_[state].empty() ? 0 : (thorough ? all_sets : own_set(state));
    shrink(members);
    const Sets possible = intact(members);
    for (Sets& sets : members) sets &= possible;
    for (int state = 0; thorough && state < std::ssize(members); ++state) {
      if ((members[state] & ~own_set(state)) == 0) continue;
      std::vector<Sets> without = members;
      without[state] &= own_set(state);
      shrink(without);
      const Sets smaller = intact(without);
      for (std::size_t i = 0; i < members.size(); ++i)
        members[i] = (without[i] & smaller) | (members[i] & ~smaller);
    }
    return members;
  }

  /// The nodes that the slopes of these states need.
  std::vector<int> nodes_of(const std::vector<int>& states) const {
    std::vector<int> roots;
    for (const int state : states) {
      for (const auto& [id, weight] : slopes_[state]) roots.push_back(id);
    }
    return graph_.subgraph(roots);
  }

  double slope_of(int state) const {
    double sum = 0;
    for (const auto& [id, weight] : slopes_[state]) sum += weight * (id < 0 ? 1 : values_[id]);
    return sum;
  }

  /// Sizes over several orders, which are the same on every machine.
  double draw() { return std::exp2(static_cast<double>(random_() % 1600) / 100 - 8); }

  void draw_leaves(const std::vector<int>& nodes, const std::vector<bool>& is_signed) {
    values_.resize(graph_.nodes().size());
    for (const int id : nodes) {
      const Node& node = graph_.nodes()[id];
      const bool negative = node.op == Operator::state && is_signed[node.index] && random_() % 2 == 0;
      if (node.operands[0] < 0)
        values_[id] = node.op == Operator::constant ? node.value : (negative ? -draw() : draw());
    }
  }

  void set_state(const std::vector<int>& nodes, int state, double value) {
    for (const int id : nodes) {
      if (graph_.op(id) == Operator::state && graph_.nodes()[id].index == state) values_[id] = value;
    }
  }

  /// The states that may be negative: those that only events move, and those whose slope can be so at 0.
  const std::vector<bool>& signed_states() {
    if (!is_signed_.empty()) return is_signed_;
    is_signed_.resize(slopes_.size());
    for (int state = 0; state < std::ssize(slopes_); ++state)
      is_signed_[state] = graph_.is_constant(system_.equations.derivatives[state], 0);
    for (int round = 0; round < 2; ++round) {
      for (int state = 0; state < std::ssize(slopes_); ++state) {
        const std::vector<int> nodes = nodes_of({state});
        for (int sample = 0; sample < 4 && !is_signed_[state]; ++sample) {
          draw_leaves(nodes, is_signed_);
          set_state(nodes, state, 0);
          graph_.evaluate_nodes(nodes, values_);
          is_signed_[state] = slope_of(state) < 0;
        }
      }
    }
    return is_signed_;
  }

  /// Near 0 the siphon follows u' = A u. It cannot grow if A, with the sizes of its couplings in place of
  /// those, is the negative of an M-matrix, whose pivots are all positive. One that conserves its sum just
  /// passes.
  bool grows(const std::vector<int>& siphon, const std::vector<int>& nodes) {
    constexpr double tiny = 1e-30;
    const std::size_t size = siphon.size();
    std::vector<std::vector<double>> matrix(size);
    for (std::size_t row = 0; row < size; ++row) {
      for (const int state : siphon) set_state(nodes, state, state == siphon[row] ? tiny : 0);
      graph_.evaluate_nodes(nodes, values_);
      for (const int state : siphon) {
        const double rate = slope_of(state) / tiny;
        matrix[row].push_back(state == siphon[row] ? 1e-9 * std::abs(rate) - rate : -std::abs(rate));
      }
    }
    for (std::size_t pivot = 0; pivot < size; ++pivot) {
      if (matrix[pivot][pivot] < 0) return true;
      for (std::size_t row = pivot + 1; row < size && matrix[pivot][pivot] > 0; ++row) {
        const double factor = matrix[row][pivot] / matrix[pivot][pivot];
        for (std::size_t column = pivot; column < size; ++column)
          matrix[row][column] -= factor * matrix[pivot][column];
      }
    }
    return false;
  }

  /// Its rate of growth must follow something else that changes.
  bool may_regrow(const std::vector<int>& siphon) {
    const std::vector<int> nodes = nodes_of(siphon);
    const auto is_outside = [&](int id) {
      const Node& node = graph_.nodes()[id];
      return node.op == Operator::time ||
             (node.op == Operator::state && !std::ranges::binary_search(siphon, node.index));
    };
    if (std::ranges::none_of(nodes, is_outside)) return false;
    const std::vector<bool>& is_signed = signed_states();
    for (int sample = 0; sample < samples; ++sample) {
      draw_leaves(nodes, is_signed);
      if (grows(siphon, nodes)) return true;
    }
    return false;
  }

  const System& system_;
  const Graph& graph_;
  /// Without their sources.
  std::vector<Terms> slopes_;
  std::vector<Sets> vanishing_;
  std::vector<bool> is_signed_;
  std::vector<double> values_;
  /// Seeded by the system, whose code must not vary.
  std::minstd_rand random_;
};

}  // namespace

std::vector<std::vector<int>> regrowing_siphons(const System& system) {
  return SiphonSearch(system).run();
}

}  // namespace neurvec::detail

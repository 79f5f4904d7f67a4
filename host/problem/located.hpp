// Switches whose times must be searched for. Each has a position that moves, and a level: the side of 0 on
// which that lies, its floor, or its rank in a table. The level is a mode, and a pair of zero crossings cuts
// the step where the position leaves that level's range.
#pragma once

#include <array>
#include <map>
#include <optional>
#include <vector>

#include <neurvec/host/expr/forms.hpp>
#include <neurvec/host/expr/term.hpp>
#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

/// A truth that holds while its margin is above 0, or also at 0 unless it is strict.
struct ZeroCrossing {
  int margin;
  bool strict;
  /// Taken off the margin's value, and not off its rate.
  std::optional<int> dead_band = {};

  auto operator<=>(const ZeroCrossing&) const = default;
};

struct LocatedSwitch {
  /// Of the level. The next is the side, 1 or -1, of the boundary along which the solution slides, or 0.
  int parameter;
  int position;
  /// The level at that position, and the level beyond the boundary of a slide.
  int level;
  int neighbour;
  /// How far the position is past the boundary above, and the one below.
  std::array<int, 2> margins;
  /// A few roundings of the position, without which one that rests on a boundary would cross it for ever.
  int dead_band;
  /// Whether what reads it jumps, and does not just bend.
  bool jumps = false;
  /// Whether its levels are many, so that to pass several in quick succession is no chatter.
  bool ranked = false;
  /// The system's own nodes that it stands in for, each with the node that reads the level instead.
  std::map<int, int> held = {};
};

/// The node of one of the modes that every hybrid system has.
int mode_node(Graph& graph, const System& system, int mode);

/// Makes each switch once, however often it is written. Every function returns the node of the level.
class SwitchLocator {
 public:
  /// `next_parameter` is the graph's first free one, and is kept so.
  SwitchLocator(Graph& graph, const System& system, int& next_parameter)
      : graph_(graph), system_(system), next_parameter_(next_parameter) {}

  /// The sign of x. If x `may_be_nan`, it then counts as negative.
  Term side_of(const Term& x, bool may_be_nan);
  Term floor_of(const Term& x);
  /// In a linear table that all trajectories share, the count of its breakpoints: see breakpoints.hpp.
  Term rank_of(const Term& x, const Lookup& table);

  std::vector<LocatedSwitch>& switches() { return switches_; }
  /// The switch that the last call gave.
  LocatedSwitch& latest() { return switches_[latest_]; }

 private:
  Term mode(int offset) { return {graph_, graph_.input(Operator::parameter, next_parameter_ + offset)}; }
  Term level() { return {graph_, graph_.input(Operator::parameter, latest().parameter)}; }
  Term add_ranked(const Term& x, const Term& rank, const std::array<Term, 2>& margins);
  int dead_band(const Terms& terms);

  Graph& graph_;
  const System& system_;
  int& next_parameter_;
  std::vector<LocatedSwitch> switches_;
  std::size_t latest_ = 0;
  /// The switch of each comparison's margin, and of each node of a rank.
  std::vector<std::pair<Terms, std::size_t>> sides_;
  std::map<int, std::size_t> ranks_;
};

}  // namespace neurvec::detail

// Finds where expressions jump or bend, and puts a mode in the place of each such part: a value that the
// solver holds still from one jump to the next. kernels/events/event_state.hpp says how kernels use them.
#pragma once

#include <array>
#include <map>
#include <optional>
#include <vector>

#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

/// A truth that holds while its margin is above 0, or also at 0 unless it is strict.
struct ZeroCrossing {
  int margin;
  bool strict;

  auto operator<=>(const ZeroCrossing&) const = default;
};

/// Modes are further parameters of the graph: first those that every hybrid system has, then these.
struct Switches {
  /// The mode of something that follows from the time alone, such as `mod(t, 24) < 2`.
  struct Known {
    int parameter;
    /// Its value at the time t, and when it next changes as time runs on from there.
    int value;
    int expiry;
    /// The one time at which it changes, if it compares the time with a number.
    std::optional<double> instant = {};
  };
  /// The mode of a comparison whose time must be searched for.
  struct Located {
    int parameter;
    ZeroCrossing crossing;
  };
  /// A linear table that is read at a place which moves in no known way, as breakpoints.hpp has it.
  struct BreakpointTable {
    /// Its mode, which never expires.
    Known mode;
    std::array<ZeroCrossing, 2> crossings;
    /// The node of its rank, before the mode holds that.
    int lookup;
  };

  std::vector<Known> known;
  std::vector<Located> located;
  std::vector<BreakpointTable> breakpoint_tables;
  /// Whether any is there for more than a bend of `abs`, `min`, `max` or a table.
  bool jump = false;
  /// For each node that the roots need, the node that computes it from the modes.
  std::vector<int> held;
};

/// Which of a graph's nodes change while time flows: those that read the time, or a state that has a slope.
std::vector<bool> moving_nodes(const Graph& graph, const System& system, bool through_time = true);

/// Adds to `graph`, which has the system's nodes. Comparisons in `equations` that feed back on themselves are
/// left as they are, since holding one would make it chatter where the solution slides along it. Those in
/// `observers` feed nothing, and those in `conditions` become zero crossings of their own.
Switches hold_switches(Graph& graph, const System& system, const std::vector<int>& observers,
                       const std::vector<int>& conditions);

/// The node of one of the modes that every hybrid system has.
int mode_node(Graph& graph, const System& system, int mode);

}  // namespace neurvec::detail

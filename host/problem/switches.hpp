// Finds where expressions jump or bend, and puts a mode in the place of each such part: a value that the
// solver holds still from one jump to the next. kernels/events/event_state.hpp says how kernels use them.
#pragma once

#include <optional>
#include <vector>

#include <neurvec/host/problem/located.hpp>

namespace neurvec::detail {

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
    /// Whether what reads it jumps, and does not just bend.
    bool jumps = false;
  };

  std::vector<Known> known;
  std::vector<LocatedSwitch> located;
  /// What changes sign at each of the clamps, which are not held: see kinks.hpp.
  std::vector<int> clamps;
  /// Whether any is a jump that the time alone decides.
  bool timed_jump = false;
  /// For each of the roots, the node that computes it from the modes.
  std::vector<int> held;
};

/// Adds to `graph`, which has the system's nodes. The roots are its equations, then `observers`, which feed
/// nothing, and then `conditions`, whose own comparisons are left to become zero crossings.
Switches hold_switches(Graph& graph, const System& system, const std::vector<int>& observers,
                       const std::vector<int>& conditions);

}  // namespace neurvec::detail

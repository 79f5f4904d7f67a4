// Where the time t stands in an event's schedule, as nodes of the graph.
#pragma once

#include <neurvec/host/expr/term.hpp>
#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

struct Standing {
  /// How many of its times lie at or before t. The event fires once for each change of this.
  Term passed;
  /// The next of them as time runs on. It is NaN if the schedule is, or if its interval is not positive.
  Term next;
};

/// `direction` is 1 or -1 as time runs.
Standing standing_in(const Schedule& schedule, const Term& direction);

/// The most times at which one trajectory's events may be due.
inline constexpr Index max_event_times = 10000000;

/// About how many tables' points and events' times lie in a run, as far as that is the same for all
/// trajectories. Throws InputError past the limit, or for a schedule that makes no sense.
Index count_known_jumps(const System& system, double start, double end);

}  // namespace neurvec::detail

// A hybrid system is smooth between jumps. A jump is an event, or a switch: a discontinuity of f, such as
// `t < 2`. Each switch is replaced by a mode, a parameter that is held constant from one jump to the next, so
// that no step sees a discontinuity.
//
// A zero crossing is a root function g(t, u) whose truth, g > 0 or g >= 0, turns on as g rises through 0. A
// peak is a root function whose maximum is kept, or else its graze (graze.hpp). host/compile generates such
// systems, with these sizes:
//
//   given               the varying parameters that are inputs; the rest of `varying` are the modes
//   integrals           the last states, which start at 0 and are no inputs
//   switches            the modes that `plan` computes from the time
//   located             the switches whose times are searched for. Each has two of the last modes, and two
//                       of the first zero crossings: out of its level upward, and downward. See
//                       switch_levels.hpp.
//   crossings, peaks    the root functions, in that order; `functions` counts both
//   root_inputs         the states that those read, which `root_input(i)` lists
//   latches             the values that events compute when they trigger, ahead of firing
//   events, marks, outputs, summaries
//
// It may be `dosed` by records, which may have `run_ins` (dosing.hpp); it may run until it `settles`
// (steady_state.hpp), which goes by whether it `reads_time`, `may_stop` and `has_relative_states`; and it
// `logs` if any event `is_logged`. A state `is_compartment` unless it stands for a parameter or a summary,
// and `is_accumulator` if no slope reads it.
//
// Its functions say of a located switch whether it `may_slide` and `is_ranked`; of a zero crossing whether it
// `is_strict` and `is_bounded`; of a root function whether it `is_linear` in the states; of a peak whether
// it `is_graze` and `is_sampled`; of a state whether it `is_observed` by those or by an output; and of an
// event whether it `sets_states`, `stops`, `fires_at_start` and `persists`. Bound to its parameters, it also
// has:
//
//   plan(u, t, modes, passed, next)             the switches at t, how many of each event's scheduled times
//                                               lie at or before t, and when the first of those changes
//   root_functions(u, du, t, dt, value, rate,   each g, its derivative dg/du du + dg/dt dt, and the position
//                  position)                    of each located switch
//   may_hide_roots(u, near, far, next, t, h)    whether a bounded g may have roots that the ends do not show
//   place(u, t, position, level, tolerance)     the level at each position, and the rounding of that
//   conditions(u, on, holds)                    each event's condition, from the zero crossings' truths
//   latch(event, lanes, u, t, latched)          computes an event's latches, in those lanes
//   fire(event, lanes, u, t, latched)           makes its assignments
//   report(u, t, out)                           the outputs
//   summarise(u, t, marks, out)                 the summaries
//   slope_rounding(u, t, out)                   a bound on each slope's rounding error, in units of epsilon
#pragma once

#include <neurvec/kernels/adaptive/integrator_state.hpp>
#include <neurvec/kernels/functions.hpp>

namespace neurvec::detail {

template <class System>
concept Hybrid = System::outputs > 0 && System::switches >= 0;

/// The modes that every hybrid system has, ahead of its switches:
///
///   direction          1 or -1 as time runs
///   earliest, latest   the range of times in which the held switches are valid
///   rounding           the precision's epsilon
///   lag                makes t (1 - instant_roundings epsilon) + lag the time just before t
namespace mode {
inline constexpr int direction = 0;
inline constexpr int earliest = 1;
inline constexpr int latest = 2;
inline constexpr int rounding = 3;
inline constexpr int lag = 4;
inline constexpr int first_switch = 5;
}  // namespace mode

/// Times that differ by up to the first of these, in units of rounding, are the same time. "Just before" is
/// earlier by the second.
inline constexpr int same_time_roundings = 4;
inline constexpr int instant_roundings = 4 * same_time_roundings;

/// Times this close are the same time: 3 * 0.1 and 0.3 differ by less. `scale` is that of the run's Rules.
template <class V, class Scalar>
NEURVEC_HD V same_time_tolerance(const V& start, const V& elapsed, const Scalar& scale) {
  constexpr RealOf<V> epsilon = Limits<RealOf<V>>::epsilon;
  return V(same_time_roundings * epsilon) * (neurvec::fabs(start) + elapsed + V(epsilon * epsilon * scale)) +
         V(Limits<RealOf<V>>::least / epsilon);
}

/// Indices into `EventState::marks`, the records of each event and peak that summaries read. Those of
/// dosing.hpp follow them, and then those of steady_state.hpp.
namespace mark {
NEURVEC_HD constexpr int firings(int event) {
  return 2 * event;
}
NEURVEC_HD constexpr int first_time(int event) {
  return 2 * event + 1;
}
NEURVEC_HD constexpr int height(int events, int peak) {
  return 2 * (events + peak);
}
NEURVEC_HD constexpr int peak_time(int events, int peak) {
  return 2 * (events + peak) + 1;
}
NEURVEC_HD constexpr int count(int events, int peaks) {
  return 2 * (events + peaks);
}
NEURVEC_HD constexpr int dosing_count(bool dosed, bool run_ins, int states, int events) {
  return (dosed ? 3 : 0) + (run_ins ? 2 + 2 * states + events : 0);
}
NEURVEC_HD constexpr int settling_count(int states) {
  return 4 + 6 * states;
}
}  // namespace mark

/// A graze ignores values as large as this, and has this one until it meets another.
inline constexpr double out_of_reach = 1e30;

/// What ended a trajectory, as a number that a lane can hold.
namespace termination {
inline constexpr int stopped = 1;
inline constexpr int piled_up = 2;
inline constexpr int not_finite = 3;
/// At the end of its records, or at its steady state.
inline constexpr int completed = 4;
inline constexpr int oscillates = 5;
inline constexpr int grows = 6;
}  // namespace termination

/// What a hybrid trajectory carries beside its IntegratorState.
template <class V, int Events, int Marks>
struct EventState {
  /// The elapsed time of the next known jump, or of the end.
  V next_jump;
  /// 0 while it runs, and then a code from the namespace of that name.
  V termination;
  /// The step size that suited the restart after the last event; and 1 while that is being measured.
  V first_step;
  V restarting;
  /// When a zero crossing last cut a step, and how many consecutive cuts have come almost at once.
  V last_cut;
  V chatter;
  /// 1 + the index of the zero crossing whose direction the last event reversed, as a bounce does, or 0.
  V rebound;
  /// How many of each event's scheduled times have passed.
  Vec<V, Events> passed;
  Vec<V, Marks> marks;

  template <class Visit>
  NEURVEC_HD void for_each_word(const Visit& visit) {
    visit_scalars<EventState<float, 1, 1>, 2>(visit, next_jump, termination, first_step, restarting, last_cut,
                                              chatter, rebound);
    visit_arrays(visit, passed, marks);
  }
};

/// A hybrid trajectory's record has its outputs, its IntegratorState, its EventState and its modes. If it
/// is dosed, all its parameters count as modes.
NEURVEC_HD constexpr int hybrid_record_words(int outputs, int dimension, int events, int marks, int modes) {
  constexpr int scalars = sizeof(EventState<float, 1, 1>) / sizeof(float) - 2;
  return outputs + integrator_words(dimension) + scalars + events + marks + modes;
}

/// A set of lanes is a V that is 1 or 0 in each.
template <class V>
NEURVEC_HD bool any(const V& lanes) {
  return Math<V>::lanes_less(V(0), lanes) != 0;
}

template <class V>
NEURVEC_HD void set_where(const V& lanes, V& place, const V& value) {
  place = pick(lanes, value, place);
}

}  // namespace neurvec::detail

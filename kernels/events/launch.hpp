// What a launch gives a hybrid system beside its inputs: the subjects' dosing records, room for a log, and
// when a run may end.
#pragma once

#include <neurvec/kernels/events/step_tape.hpp>
#include <neurvec/kernels/types.hpp>

namespace neurvec::detail {

/// The span of a run that has no end. A trajectory that gets that far, or that large, grows without bound.
template <class Real>
inline constexpr auto endless_span = Real(sizeof(Real) == 4 ? 1e30 : 1e100);

/// For trajectories that end by themselves, short of the span.
template <class Real>
struct OpenEnd {
  /// The elapsed time that each must reach.
  Real earliest = 0;
  /// Whether it then goes on to its steady state.
  bool steady = false;
};

/// One thing that a subject's records do. The host has expanded repeats and infusions into these.
struct Action {
  enum class Kind : unsigned char {
    observe,
    /// These add `value` to the state `target`, or give it that value, or give it to that varying parameter.
    bolus,
    set_state,
    set_parameter,
    /// Returns every state to its initial value.
    reset,
    /// A steady-state dose. Its run-in is the actions between `begin_run_in` and `end_run_in`: one dosing
    /// interval, which `repeat` takes again from `target` actions back until the trough no longer changes.
    /// For a constant infusion, `prolong` doubles the time instead.
    begin_run_in,
    repeat,
    prolong,
    end_run_in,
    /// Every subject's last.
    finish
  };

  double time;
  double value;
  Kind kind;
  int target;
};

template <class Real>
struct DosingTable {
  const Action* actions = nullptr;
  /// Where each subject's actions start. The last of a trajectory's varying parameters is its subject.
  const Index* starts = nullptr;
  /// The time at which the elapsed time is 0.
  double origin = 0;
  /// The ensemble's, for a reset.
  const Real* initial = nullptr;
  Index stride = 0;
};

/// Each trajectory has a count of its rows, and then room for `capacity` of them. The count goes on past
/// that. A row has the number of an event or else `observation`, the time, and the outputs.
template <class Real>
struct EventLog {
  static constexpr int observation = -1;
  static constexpr int leading_columns = 2;

  /// Null for no log.
  Real* words = nullptr;
  Index capacity = 0;
  /// Events before this elapsed time are left out; and with `first_only`, so are an event's later firings.
  Real from = 0;
  bool first_only = false;

  NEURVEC_HD Index words_per_trajectory(int outputs) const {
    return 1 + capacity * (leading_columns + outputs);
  }
};

template <class Real>
struct HybridLaunch {
  OpenEnd<Real> open_end = {};
  DosingTable<Real> dosing = {};
  EventLog<Real> log = {};
};

/// For a system with tangents: see tangents.hpp.
template <class Real>
struct TangentLaunch {
  /// One for each trajectory.
  Real* doubts = nullptr;
  StepTape<Real> tape = {};
};

/// A system that is known at compile time to read no more of it than the log.
template <class Bound>
concept ReadsOnlyLog =
    requires { static_cast<const int*>(&Bound::dosed); } && !Bound::dosed && !Bound::settles;

/// An integrator's copy, which is then just that: a GPU's thread has little room.
template <class Real, class Bound>
struct KeptLaunch {
  NEURVEC_HD explicit KeptLaunch(const HybridLaunch<Real>& launch) : launch_(launch) {}
  NEURVEC_HD const HybridLaunch<Real>& get() const { return launch_; }

 private:
  HybridLaunch<Real> launch_;
};
template <class Real, ReadsOnlyLog Bound>
struct KeptLaunch<Real, Bound> {
  NEURVEC_HD explicit KeptLaunch(const HybridLaunch<Real>& launch) : log_(launch.log) {}
  NEURVEC_HD HybridLaunch<Real> get() const { return {.log = log_}; }

 private:
  EventLog<Real> log_;
};

}  // namespace neurvec::detail

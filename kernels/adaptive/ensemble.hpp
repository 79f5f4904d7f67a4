// An ensemble with adaptive steps: what a launch is given.
#pragma once

#include <neurvec/kernels/adaptive/integrator_state.hpp>
#include <neurvec/kernels/events/launch.hpp>

namespace neurvec {

/// `initial` and `saved` are laid out as in an Ensemble.
template <class Real>
struct AdaptiveEnsemble {
  /// [input][trajectory]: the states, then any varying parameters, then the start time if the equations use
  /// time.
  const Real* initial = nullptr;
  /// [frame][state][trajectory]. The frames that a failed trajectory did not reach are NaN.
  Real* saved = nullptr;
  Index count = 0;
  Index stride = 0;
  /// The time of each frame, less the start: all rising from 0 or more, or all falling from 0 or less. The
  /// run ends at the last. They have no effect on its steps.
  const Real* times = nullptr;
  Index frames = 0;
  Control<Real> control = {};
  /// Receives one for each trajectory.
  Tally<Real>* tallies = nullptr;
  /// Room for `workspace_size(dimension)` numbers.
  Real* workspace = nullptr;

  NEURVEC_HD constexpr Index workspace_size(int dimension) const {
    return count * detail::integrator_words(dimension);
  }
  NEURVEC_HD constexpr bool valid() const {
    return count >= 0 && stride >= count && frames >= 1 && control.valid() &&
           (count == 0 || (initial != nullptr && saved != nullptr && times != nullptr && tallies != nullptr &&
                           workspace != nullptr));
  }
};

namespace detail {

/// The most steps that a lane counts for one trajectory in one launch. A float holds that count exactly.
inline constexpr Index max_window_steps = Index{1} << 23;

/// The part of a run that one launch does. The workspace and the tallies carry each trajectory on to the
/// next, so how a run is cut changes none of its bits.
template <class Real>
struct StepWindow {
  /// Whether the trajectories start here.
  bool first = true;
  /// It resumes the trajectories that have this status, `running` or `stiff`. A handover gives them the other
  /// one.
  Status takes = Status::running;
  Handover<Real> handover = {};
  /// As in `Rules::of`.
  bool strict = false;
  /// `saved` holds the frames from `first_frame` up to `end_frame`; 0 stands for all of them.
  Index first_frame = 0;
  Index end_frame = 0;
  /// Steps for each trajectory, after which it waits for a later launch; 0 takes it to its end.
  Index steps = 0;
  /// For a hybrid system: the time at which the run starts, and [summary][trajectory] with the ensemble's
  /// stride.
  Real start = 0;
  Real* summaries = nullptr;
  /// Whether a CPU lays each frame out as [trajectory][output]. Its lanes save one at a time, and then each
  /// writes contiguous memory.
  bool by_trajectory = false;
  /// Null, or the trajectories that it takes, in their order. A Share then counts places in this list.
  const Index* queue = nullptr;
  /// As in Tallies.
  Index tally_row_length = 0;
};

/// The lanes keep a copy of the base, and a hybrid integrator one of `hybrid`.
template <class Real>
struct LaunchWindow : StepWindow<Real> {
  /// As in `Rules::of`.
  Real time_scale = 0;
  HybridLaunch<Real> hybrid = {};
  TangentLaunch<Real> tangents = {};
};

template <class V, class Real>
NEURVEC_HD Rules<V> rules_of(const AdaptiveEnsemble<Real>& ensemble, const LaunchWindow<Real>& window) {
  return Rules<V>::of(ensemble.control, ensemble.times[ensemble.frames - 1], window.handover, window.strict,
                      window.time_scale);
}

/// Stands for a scheme that takes fixed steps of `Control::first_step` in the adaptive lanes, so that events
/// can divide them.
template <class Scheme>
struct FixedStep {};

/// The trajectories that one CUDA thread or one SIMD pack works through.
struct Share {
  Index first;
  Index end;
  Index stride = 1;
};

/// In kernels/adaptive/lanes.hpp.
template <class Scheme, class System, class V>
class AdaptiveLanes;

/// Unlike a task of fixed steps, it is given many trajectories, and refills its lanes from them.
template <class Scheme, class R>
struct AdaptiveTask {
  using Real = R;
  static constexpr bool refills = true;
  template <class System, class V>
  using Lanes = AdaptiveLanes<Scheme, System, V>;
  static NEURVEC_HD constexpr int packs(int dimension) { return tuning::adaptive_packs(dimension); }

  AdaptiveEnsemble<Real> ensemble;
  LaunchWindow<Real> window = {};

  NEURVEC_HD Rules<Real> rules() const { return rules_of<Real>(ensemble, window); }
};

/// The same from a host that knows the run's duration. A GPU then reads the rules from constant memory, and
/// spends no registers on them.
template <class Scheme, class Real>
struct PlannedTask : AdaptiveTask<Scheme, Real> {
  Rules<Real> planned;

  NEURVEC_HD const Rules<Real>& rules() const { return planned; }
};

}  // namespace detail
}  // namespace neurvec

// What a launch of the reverse pass is given.
#pragma once

#include <neurvec/kernels/adaptive/tallies.hpp>
#include <neurvec/kernels/events/step_tape.hpp>

namespace neurvec::detail {

/// The number that is differentiated: a weighted sum of a trajectory's saved outputs, summaries and last
/// states.
template <class Real>
struct ReverseSeeds {
  /// [frame][row][output], or null. A trajectory's row is its last varying parameter, if there are several.
  const double* outputs = nullptr;
  Index rows = 1;
  /// Those frames' elapsed times.
  const Real* times = nullptr;
  Index frames = 0;
  /// [row][summary], or null; and one summary whose weight is 1, or -1.
  const double* summaries = nullptr;
  int summary = -1;
  /// [state][trajectory] with the results' stride, or null.
  const double* last_states = nullptr;
};

template <class Real>
struct ReverseLaunch {
  /// As the run had them.
  const Real* inputs = nullptr;
  Index stride = 0;
  Tallies<Real> tallies = {};
  Real* doubts = nullptr;
  Real start = 0;
  Real direction = 1;
  Real time_scale = 0;

  /// It counts `used` down, and sets it to -1 once a trajectory has its results.
  StepTape<Real> tape = {};
  /// Whether it starts from the run's end; and whether the tape goes back to the run's start.
  bool first = true;
  bool last = true;
  ReverseSeeds<Real> seeds = {};
  /// [word][trajectory] with the inputs' stride, for `reverse_words`.
  Real* workspace = nullptr;
  /// [row][trajectory]: the derivatives by the initial states, and then by the parameters.
  double* results = nullptr;
  Index results_stride = 0;
};

/// What a trajectory keeps between launches.
NEURVEC_HD constexpr int reverse_words(int states, int accumulators, int parameters, int marks) {
  return 3 * states + accumulators + parameters + 2 * marks + 1;
}

/// In lanes.hpp.
template <class Scheme, class System, class V>
class ReverseLanes;

/// A CUDA thread takes one trajectory.
template <class Scheme, class R>
struct ReverseTask {
  using Real = R;
  ReverseLaunch<Real> launch;

  template <class System, class Lanes>
  NEURVEC_HD void operator()(const System& system, const Lanes& lanes) const {
    using Pack = ReverseLanes<Scheme, System, typename Lanes::Value>;
    Pack pack(system, launch);
    pack.run_one(lanes.column);
  }
};

}  // namespace neurvec::detail

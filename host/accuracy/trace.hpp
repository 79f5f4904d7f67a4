// Small ensembles held in host memory, for measuring a solver's error and speed.
#pragma once

#include <vector>

#include <neurvec/host/solver/propagator.hpp>

namespace neurvec::detail {

struct Trace {
  Index frames = 0;
  /// The system's outputs.
  Index states = 0;
  Index trajectories = 0;
  /// [frame][state][trajectory].
  std::vector<double> values;
  std::vector<Failure> failures;
  StepCounts steps = {};
  /// [summary][trajectory].
  std::vector<double> summaries = {};
  /// As a Propagator's.
  std::vector<Index> stopped = {};
  std::vector<double> work = {};
  std::vector<Index> plain = {};
  /// Whether frame 0 is at the start of the run.
  bool has_start = false;

  /// The first frame that is not, if it has one.
  Index first_later_frame() const { return has_start && frames > 1 ? 1 : 0; }
  Matrix<const double> frame(Index index) const {
    return dense(values.data() + index * states * trajectories, states, trajectories);
  }
  Matrix<const double> last() const { return frame(frames - 1); }
  /// Its rows are [frame][output], and then the summaries.
  const double* row(Index index) const {
    return index < frames * states ? values.data() + index * trajectories
                                   : summaries.data() + (index - frames * states) * trajectories;
  }
  /// What `method` spent on each trajectory over that duration, in evaluations of the equations.
  double mean_work(const Method& method, double duration) const {
    return method.adaptive() ? work_of(steps, method) / static_cast<double>(trajectories)
                             : method.work() * duration;
  }
};

/// `inputs` is [input][trajectory].
Trace trace(const Dynamics& dynamics, const Solver& solver, Precision precision, const Timeline& timeline,
            const std::vector<double>& inputs);

/// In float64, by `accurate`: if its steps are fixed, they become substeps of the timeline's.
Trace accurate_trace(const Dynamics& dynamics, const Method& accurate, const Timeline& timeline,
                     const std::vector<double>& inputs);

/// For each trajectory, whether it failed.
std::vector<bool> failure_marks(const Trace& trace);
/// The trace without the trajectories that failed in it or in `other`.
Trace survivors(const Trace& trace, const Trace& other);

/// The mean of |E(t) - E(0)| at each frame. Requires a system with an energy.
std::vector<double> energy_drift(const Dynamics& dynamics, const Trace& trace, const Timeline& timeline,
                                 const std::vector<double>& inputs);

/// `count` columns of a matrix of `rows`: its first ones, repeated if it has too few.
std::vector<double> resized(const std::vector<double>& matrix, Index rows, Index count);

/// A solver that is ready to be timed again and again on the same inputs.
class Timer {
 public:
  Timer(const Dynamics& dynamics, const Solver& solver, Precision precision, const Timeline& timeline,
        const std::vector<double>& inputs);
  /// Saving the end states only.
  Timer(const Dynamics& dynamics, const Solver& solver, Precision precision, double start, double duration,
        const std::vector<double>& inputs);

  /// The seconds that one run takes.
  double operator()() const;

 private:
  std::function<void()> run_;
};

}  // namespace neurvec::detail

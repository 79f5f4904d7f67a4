// Takes a chunk of trajectories through adaptive kernels, and passes each between the explicit and the stiff
// one. A hybrid system's fixed steps go this way too, since its jumps divide them.
#pragma once

#include <vector>

#include <neurvec/host/backend/outcome.hpp>
#include <neurvec/host/config/method.hpp>
#include <neurvec/host/solver/dynamics.hpp>
#include <neurvec/host/solver/horizon.hpp>
#include <neurvec/nn/detail/buffer.hpp>

namespace neurvec::detail {

/// Only one thread at a time may use it. It throws Cancelled between launches.
template <class Real>
class AdaptiveSolver {
 public:
  /// For up to `capacity` trajectories. `elapsed` has each frame's time less `start`; the last may be
  /// infinite.
  AdaptiveSolver(const Dynamics& dynamics, const Method& method, double start,
                 const std::vector<double>& elapsed, Index capacity);

  /// `inputs` is [input][trajectory] in device memory, with the capacity for its stride, and must stay as it
  /// is until the last frame.
  void start(Matrix<Real> inputs);
  /// For a solver whose one frame is its start: fills `outputs` with those of `inputs` at that time.
  void read_out(Matrix<Real> inputs, double time, Matrix<Real> outputs);
  /// Fills `frames`, which is [frame][output][trajectory] with the stride of the inputs, with the next ones.
  void advance(Matrix<Real> frames);
  /// On a CPU, each frame is from now on [trajectory][output], from the start of its first row.
  void save_by_trajectory() { by_trajectory_ = true; }
  /// From the next start on, it logs up to so many rows for each trajectory. Returns the log, whose words are
  /// on the device.
  EventLog<Real> keep_log(Index rows);

  /// For one scheme, and one frame at the end: each trajectory's times after its steps, as lengths from 0 on.
  /// Empty if any fails, or tries more steps than `most`.
  std::vector<std::vector<double>> record_steps(Matrix<Real> inputs, Index most);

  /// The functions from here to `reverse_launch` serve a ReversePass. `frames()` counts any that it saves
  /// beside those that it was given, and `open_window` takes room for all of them.
  Index frames() const { return job_.adaptive.frames; }
  /// Their elapsed times, in device memory.
  const Real* times() const { return times_.data(); }
  void record_on(const StepTape<Real>& tape) { job_.window.tangents.tape = tape_ = tape; }
  void open_window(Matrix<Real> frames);
  bool is_busy() const { return job_.window.first || totals_.stiff + totals_.running > 0; }
  /// One launch of at most so many steps, or with `briefly` of fewer if they would take long. Returns how
  /// many.
  Index launch_next(Index steps, bool briefly);
  /// The stiff one comes first.
  std::vector<Scheme> schemes_used() const;

  struct Checkpoint {
    Buffer<Real> workspace;
    Buffer<Tally<Real>> tallies;
    Buffer<Real> doubts;
    TallyTotals totals;
  };
  Checkpoint checkpoint() const;
  void restore(const Checkpoint& checkpoint);
  /// With what it knows of the run, as it ended: now, or at the checkpoint `end`.
  ReverseLaunch<Real> reverse_launch(const Checkpoint* end) const;

  /// So far, in order of trajectory.
  std::vector<Failure> failures() const;
  std::vector<Doubt> doubts() const;
  StepCounts steps() const;
  /// What each trajectory's steps cost, as in `work_of`.
  std::vector<double> work() const;
  /// Of the steps that those which have finished tried.
  ValueRange step_range() const { return totals_.tried; }
  /// After the last frame: those that an event stopped short of the end, and [summary][trajectory].
  Index count_stopped() const { return totals_.stopped; }
  std::vector<Index> stopped() const;
  Matrix<Real> summaries() const { return summaries_.first_columns(job_.adaptive.count); }

 private:
  /// They lie at `memory`, which is `tallies_` or a copy.
  ChunkTallies<Real> chunk_at(Tally<Real>* memory) const;
  /// Gives `visit` each trajectory's number and its ChunkTallies in host memory. It is for small samples.
  template <class Visit>
  void read_tallies(const Visit& visit) const;
  /// Each of the `active` trajectories takes at most `steps`; with 0, as many as suit a launch.
  void launch(Status status, Index active, Index steps = 0, bool briefly = false);
  /// Launches those that wait with this status. A GPU gets them as a list, with the costliest first.
  void resume(Status status, Index steps = 0, bool briefly = false);

  void fill_window(Real* frames, Index count);

  const Dynamics& dynamics_;
  Method method_;
  Horizon horizon_;
  Real duration_;
  Buffer<Real> times_;
  Buffer<Real> atols_;
  Buffer<Real> workspace_;
  Buffer<Real> summaries_;
  Buffer<Real> doubts_;
  Buffer<Tally<Real>> tallies_;
  Buffer<Real> extra_frame_;
  Buffer<Real> log_words_;
  EventLog<Real> log_;
  StepTape<Real> tape_;
  /// As the last launch left them.
  TallyTotals totals_;
  RefillJob<Real> job_;
  bool by_trajectory_ = false;
};

/// The greatest of each trajectory's, in order.
std::vector<Doubt> merged(std::vector<Doubt> doubts, const std::vector<Doubt>& others);

/// The cost of an adaptive method's steps, in evaluations of the equations in a fixed step.
double work_of(const StepCounts& steps, const Method& method);

/// The kernel that a run by this method starts with.
KernelKey first_kernel(const Method& method, Precision precision);

}  // namespace neurvec::detail

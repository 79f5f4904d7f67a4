// Carries a chunk of trajectories along a timeline, a window of saved frames at a time.
#pragma once

#include <memory>
#include <vector>

#include <neurvec/host/solver/adaptive.hpp>
#include <neurvec/host/solver/stepper.hpp>
#include <neurvec/host/solver/timeline.hpp>
#include <neurvec/nn/detail/buffer.hpp>

namespace neurvec::detail {

/// The method whose kernel works out the outputs of a corrected run. It takes no step.
inline Method reading_method() {
  return {Scheme::euler, 1};
}

template <class Real>
class RunSolver;

/// Only one thread at a time may use it. It throws Cancelled between launches.
template <class Real>
class Propagator {
 public:
  /// For up to `capacity` trajectories, and `window` frames in memory.
  Propagator(const Dynamics& dynamics, const Solver& solver, const Timeline& timeline, Index capacity,
             Index window);
  ~Propagator();

  /// `inputs` is [input][trajectory] in device memory, and must stay as it is until the first frames are
  /// taken.
  void start(Matrix<double> inputs);
  Index frames_done() const { return frames_done_; }
  bool done() const { return frames_done_ == timeline_.frames(); }
  /// The next frames, as [frame][output][trajectory] in device memory, valid until the next call.
  Matrix<Real> next();
  /// Asks that each frame be [trajectory][output] instead, from the start of its first row. Returns whether
  /// it will be, which is so for adaptive lanes on a CPU.
  bool save_by_trajectory();
  /// Starts, and runs to the end. Returns the last window.
  Matrix<Real> run(Matrix<double> inputs);

  /// So far, in order of trajectory within the chunk.
  std::vector<Failure> failures() const;
  /// All 0 if the steps are fixed.
  StepCounts steps() const;
  /// Once it is done: how many an event stopped, and [summary][trajectory] in device memory.
  Index count_stopped() const;
  Matrix<Real> summaries() const;
  /// Which ones, for a plain solver.
  std::vector<Index> stopped() const { return adaptive_ ? adaptive_->stopped() : std::vector<Index>{}; }
  /// What each cost an adaptive plain solver; empty for any other.
  std::vector<double> work() const { return adaptive_ ? adaptive_->work() : std::vector<double>{}; }
  /// How many trajectories have left the corrector's training range.
  Index count_excursions() const;
  /// How many a corrector for the whole run has left to the plain solver, those among them.
  Index count_plain() const;

 private:
  Matrix<Real> frame(Index slot, Index count = 1) const {
    return frames_.first_columns(count_).row_range(slot * states_, count * states_);
  }
  void read_out_frames(Index count);
  void take_regular_frames(Index count);
  void take_listed_frames(Index count);
  /// Writes from frame `slot` on, and returns the slot after its last frame.
  Index take_steps(Index steps, Index slot);
  void take_remainder(Index slot);
  void note_failure(Index trajectory, double time);
  void note_failures(bool in_remainder);

  const Dynamics& dynamics_;
  Device& device_;
  Timeline timeline_;
  Method method_;
  /// Those of a step corrector.
  double weights_;
  /// The rows of a frame. A stepper's are the states.
  Index states_;
  bool uses_time_;
  Index window_;
  /// An adaptive solver takes the whole timeline. Otherwise the stepper takes the whole steps, and one of the
  /// last two the remainder.
  std::unique_ptr<AdaptiveSolver<Real>> adaptive_;
  std::unique_ptr<Stepper<Real>> stepper_;
  std::unique_ptr<Stepper<Real>> last_stepper_;
  std::unique_ptr<AdaptiveSolver<Real>> last_adaptive_;
  /// A corrector steps states. If outputs are wanted, the first of these runs it, and the second reads them
  /// out.
  std::unique_ptr<Propagator> corrected_;
  std::unique_ptr<AdaptiveSolver<Real>> reader_;
  /// A corrector for the whole run needs none of those.
  std::unique_ptr<RunSolver<Real>> whole_;
  Buffer<Real> inputs_;
  Buffer<Real> frames_;
  Buffer<Real> excursion_;
  Buffer<Index> failed_step_;
  Index count_ = 0;
  Index frames_done_ = 0;
  Index steps_done_ = 0;
  std::vector<bool> has_failed_;
  std::vector<Failure> failures_;
};

}  // namespace neurvec::detail

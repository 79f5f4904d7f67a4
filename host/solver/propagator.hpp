// Carries a chunk of trajectories along a timeline, a window of saved frames at a time. Each way of stepping
// implements this interface: fixed steps, adaptive steps, and the corrector for the whole run.
#pragma once

#include <algorithm>
#include <memory>
#include <vector>

#include <neurvec/host/solver/adaptive.hpp>
#include <neurvec/host/solver/log_reader.hpp>
#include <neurvec/host/solver/solver.hpp>
#include <neurvec/host/solver/timeline.hpp>

namespace neurvec::detail {

/// The method whose kernel works out the outputs of a corrected run. It takes no step.
inline Method reading_method() {
  return {Scheme::euler, 1};
}

/// Only one thread at a time may use it. It throws Cancelled between launches.
template <class Real>
class Propagator {
 public:
  Propagator(const Propagator&) = delete;
  Propagator& operator=(const Propagator&) = delete;
  virtual ~Propagator() = default;

  /// `inputs` is [input][trajectory] in device memory, and must stay as it is until the first frames are
  /// taken.
  void start(Matrix<double> inputs) {
    count_ = inputs.columns;
    frames_done_ = 0;
    begin(inputs);
  }
  Index frames_done() const { return frames_done_; }
  bool done() const { return frames_done_ == timeline_.frames(); }
  /// The next frames, as [frame][output][trajectory] in device memory, valid until the next call.
  Matrix<Real> next() {
    const Matrix<Real> frames = next_window();
    frames_done_ += frames.rows / outputs_;
    return frames;
  }
  /// Starts, and runs to the end. Returns the last window.
  Matrix<Real> run(Matrix<double> inputs) {
    start(inputs);
    Matrix<Real> window = next();
    while (!done()) window = next();
    return window;
  }

  /// Asks that each frame be [trajectory][output] instead, from the start of its first row. Returns whether
  /// it will be, which is so for adaptive lanes on a CPU.
  virtual bool save_by_trajectory() { return false; }

  /// The first must come before the start, and the second once it is done. They are for a system that has
  /// records or logs its events, which only adaptive lanes run.
  virtual void keep_log() {}
  virtual void read_log(const LogVisitor& /*visit*/) const {}

  /// So far, in order of trajectory within the chunk.
  virtual std::vector<Failure> failures() const = 0;
  /// Those whose derivatives are amiss, once it is done.
  virtual std::vector<Doubt> doubts() const { return {}; }
  /// All 0 if the steps are fixed.
  virtual StepCounts steps() const { return {}; }
  /// Once it is done: [summary][trajectory] in device memory, and how many an event stopped.
  virtual Matrix<Real> summaries() const { return frames_.first_columns(count_).row_range(0, 0); }
  virtual Index count_stopped() const { return 0; }
  /// Which ones, for a plain solver.
  virtual std::vector<Index> stopped() const { return {}; }
  /// What each cost an adaptive plain solver; empty for any other.
  virtual std::vector<double> work() const { return {}; }
  virtual ValueRange step_range() const { return {}; }
  /// How many trajectories have left the corrector's training range.
  virtual Index count_excursions() const { return 0; }
  /// Those that a corrector for the whole run has left to the plain solver, with all that have left its
  /// range.
  virtual Index count_plain() const { return 0; }
  virtual std::vector<Index> plain() const { return {}; }

 protected:
  Propagator(const Dynamics& dynamics, const Timeline& timeline, Index capacity, Index window)
      : dynamics_(dynamics),
        device_(dynamics.device()),
        timeline_(timeline),
        outputs_(dynamics.system().outputs()),
        frames_(device_, window * outputs_, capacity) {}

  /// The trajectories since `start`.
  Index count() const { return count_; }

  virtual void begin(Matrix<double> inputs) = 0;
  /// Fills `frames`, from frame `frames_done()` on.
  virtual void advance(Matrix<Real> frames) = 0;
  /// One that has its frames in memory already may give those instead.
  virtual Matrix<Real> next_window() {
    const Index taken = std::min(frames_.view().rows / outputs_, timeline_.frames() - frames_done_);
    const Matrix<Real> frames = frames_.first_columns(count_).row_range(0, taken * outputs_);
    advance(frames);
    return frames;
  }

  const Dynamics& dynamics_;
  Device& device_;
  Timeline timeline_;
  /// The rows of a frame.
  Index outputs_;

 private:
  Buffer<Real> frames_;
  Index count_ = 0;
  Index frames_done_ = 0;
};

/// For up to `capacity` trajectories, and `window` frames in memory.
template <class Real>
std::unique_ptr<Propagator<Real>> make_propagator(const Dynamics& dynamics, const Solver& solver,
                                                  const Timeline& timeline, Index capacity, Index window);

template <class Real>
using MakePropagator = std::unique_ptr<Propagator<Real>>(const Dynamics&, const Solver&, const Timeline&,
                                                         Index, Index);

/// Some of those that it chooses among. The window is at most the timeline's frames.
template <class Real>
std::unique_ptr<Propagator<Real>> make_fixed_propagator(const Dynamics& dynamics, const Solver& solver,
                                                        const Timeline& timeline, Index capacity,
                                                        Index window);
template <class Real>
std::unique_ptr<Propagator<Real>> make_step_map_propagator(const Dynamics& dynamics, const Solver& solver,
                                                           const Timeline& timeline, Index capacity,
                                                           Index window);
/// These are defined in host/surrogate. A frame whose time the corrector lacks is NaN.
template <class Real>
std::unique_ptr<Propagator<Real>> make_surrogate_propagator(const Dynamics& dynamics, const Solver& solver,
                                                            const Timeline& timeline, Index capacity,
                                                            Index window);
template <class Real>
std::unique_ptr<Propagator<Real>> make_gradient_propagator(const Dynamics& dynamics, const Solver& solver,
                                                           const Timeline& timeline, Index capacity,
                                                           Index window);

}  // namespace neurvec::detail

#include <neurvec/host/solver/steady_propagator.hpp>

#include <neurvec/host/problem/equilibration.hpp>
#include <neurvec/host/solver/equilibrator.hpp>

namespace neurvec::detail {
namespace {

template <class Real>
class SteadyPropagator final : public Propagator<Real> {
 public:
  SteadyPropagator(const Dynamics& dynamics, const Solver& solver, const Timeline& timeline, Index capacity,
                   Index window)
      : Propagator<Real>(dynamics, timeline, capacity, window),
        inputs_(dynamics.device(), dynamics.system().inputs(), capacity),
        equilibrator_(dynamics, solver.method, capacity),
        reader_(dynamics, reading_method(), timeline.start, {0.0}, capacity) {}

  std::vector<Failure> failures() const override { return failures_; }
  std::vector<Doubt> doubts() const override { return doubts_; }
  StepCounts steps() const override { return equilibrator_.steps(); }
  std::vector<double> work() const override { return equilibrator_.integrator().work(); }
  ValueRange step_range() const override { return equilibrator_.integrator().step_range(); }

 private:
  void begin(Matrix<double> inputs) override {
    this->device_.run(Gather<Real, double>{inputs_.first_columns(inputs.columns), inputs});
    settled_ = equilibrator_.run(inputs);
    doubts_ = equilibrator_.doubts();
    failures_ = equilibrator_.failures();
    for (Failure& each : failures_) each.time += this->timeline_.start;
  }

  void advance(Matrix<Real> frames) override {
    const Matrix<Real> inputs = inputs_.first_columns(frames.columns);
    for (Index slot = 0; slot < frames.rows / this->outputs_; ++slot) {
      const Matrix<Real> frame = frames.row_range(slot * this->outputs_, this->outputs_);
      const bool steady = this->frames_done() + slot + 1 == this->timeline_.frames();
      if (steady) this->device_.run(Gather<Real, double>{inputs, settled_});
      reader_.read_out(inputs, this->timeline_.start, frame);
      doubts_ = merged(std::move(doubts_), reader_.doubts());
      if (steady && !failures_.empty()) blank_failed(frame);
    }
  }

  /// An output that reads no state would have a value.
  void blank_failed(Matrix<Real> frame) const {
    std::vector<Index> trajectories(failures_.size());
    std::ranges::transform(failures_, trajectories.begin(), &Failure::trajectory);
    const Buffer<Index> places(this->device_, trajectories);
    const Buffer<Real> blank(this->device_, frame.rows, std::ssize(trajectories));
    this->device_.run(Fill<Real>{blank.view(), Limits<Real>::not_a_number()});
    this->device_.process(Scatter<Real>{.out = frame, .in = blank.view(), .places = places.data()});
  }

  Buffer<Real> inputs_;
  Equilibrator equilibrator_;
  AdaptiveSolver<Real> reader_;
  Matrix<double> settled_;
  std::vector<Doubt> doubts_;
  std::vector<Failure> failures_;
};

}  // namespace

bool solves_steady_tangents(const Dynamics& dynamics, const Method& method, const Timeline& timeline) {
  const bool saves_ends = timeline.frames() == 1 || (timeline.frames() == 2 && timeline.elapsed(0) == 0);
  return timeline.endless() && saves_ends && !timeline.backward && method.max_step == 0 &&
         is_own_equilibration(dynamics.system()) && SteadyTangents::suits(dynamics, method);
}

template <class Real>
std::unique_ptr<Propagator<Real>> make_steady_propagator(const Dynamics& dynamics, const Solver& solver,
                                                         const Timeline& timeline, Index capacity,
                                                         Index window) {
  return std::make_unique<SteadyPropagator<Real>>(dynamics, solver, timeline, capacity, window);
}

template MakePropagator<float> make_steady_propagator;
template MakePropagator<double> make_steady_propagator;

}  // namespace neurvec::detail

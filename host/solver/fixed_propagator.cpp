#include <algorithm>
#include <cmath>
#include <optional>

#include <neurvec/host/solver/fixed_stepper.hpp>
#include <neurvec/host/solver/propagator.hpp>

namespace neurvec::detail {
namespace {

double weights_of(const Solver& solver) {
  if (solver.network == nullptr) return 0;
  return static_cast<double>(solver.network->shape.parameter_count() +
                             std::ssize(solver.network->band.weights));
}

Solver directed(Solver solver, const Timeline& timeline) {
  solver.method.step *= timeline.direction();
  return solver;
}

/// Whole steps, plain or corrected, and then a shorter one if the duration leaves a remainder.
template <class Real>
class FixedPropagator final : public Propagator<Real> {
 public:
  FixedPropagator(const Dynamics& dynamics, const Solver& solver, const Timeline& timeline, Index capacity,
                  Index window)
      : Propagator<Real>(dynamics, timeline, capacity, window),
        method_(solver.method),
        weights_(weights_of(solver)),
        inputs_(device_, dynamics.system().inputs(), capacity),
        excursion_(device_, 1, capacity),
        failed_step_(device_, 1, capacity),
        first_failure_(device_, 1, capacity) {
    if (timeline.steps > 0)
      stepper_ = make_fixed_stepper<Real>(dynamics, directed(solver, timeline), capacity);
    if (timeline.remainder == 0) return;
    const Method& method = solver.network != nullptr ? solver.accurate : solver.method;
    if (method.adaptive()) {
      last_adaptive_.emplace(dynamics, method, timeline.time_after(timeline.steps),
                             std::vector{timeline.remainder}, capacity);
    } else {
      last_stepper_ = make_fixed_stepper<Real>(
          dynamics, directed({method.spanning(timeline.remainder)}, timeline), capacity);
    }
  }

  std::vector<Failure> failures() const override {
    const Buffer<Index> lists(device_, 2, count());
    const Matrix<Index> list =
        lists.first_columns(device_.select(first_failure_.first_columns(count()), lists.data()));
    device_.run(
        Gather<Index, Index>{.out = list.row_range(1, 1), .in = first_failure_.view(), .picked = list[0]});
    const std::vector<Index> pairs = download(device_, list);
    std::vector<Failure> early;
    for (Index i = 0; i < list.columns; ++i) {
      const Index step = pairs[list.columns + i];
      early.push_back({.trajectory = pairs[i],
                       .time = step > timeline_.steps ? timeline_.time(timeline_.frames() - 1)
                                                      : timeline_.time_after(step)});
    }
    std::vector<Failure> found;
    std::ranges::set_union(early, late_failures_, std::back_inserter(found), {}, &Failure::trajectory,
                           &Failure::trajectory);
    return found;
  }

  Index count_excursions() const override {
    const Buffer<Index> lists(device_, 2, count());
    device_.process(MarkOutside<Real>{.marks = lists.data(), .excursion = excursion_.first_columns(count())});
    return device_.select(lists.view().row_range(0, 1), lists.view()[1]);
  }

 private:
  using Base = Propagator<Real>;
  using Base::count;
  using Base::device_;
  using Base::dynamics_;
  using Base::outputs_;
  using Base::timeline_;

  void begin(Matrix<double> inputs) override {
    steps_done_ = 0;
    late_failures_.clear();
    device_.process(Fill<Index>{first_failure_.first_columns(count()), 0});
    device_.run(Gather<Real, double>{inputs_.first_columns(count()), inputs});
    device_.run(Fill<Real>{excursion_.first_columns(count()), 0});
  }

  void advance(Matrix<Real> frames) override {
    window_ = frames;
    timeline_.listed.empty() ? take_regular_frames(frames.rows / outputs_)
                             : take_listed_frames(frames.rows / outputs_);
  }

  Matrix<Real> frame(Index slot) const { return window_.row_range(slot * outputs_, outputs_); }

  void take_listed_frames(Index frames) {
    for (Index slot = 0; slot < frames; ++slot) {
      const Index index = this->frames_done() + slot;
      const bool last = index + 1 == timeline_.frames();
      const Index reach = std::llround(std::abs(timeline_.elapsed(index)) / timeline_.step);
      const Index steps = (last ? timeline_.steps : std::min(reach, timeline_.steps)) - steps_done_;
      if (steps == 0) copy(device_, frame(slot), inputs_.view());
      take_steps(steps, slot);
      if (last && timeline_.remainder > 0) take_remainder(slot);
    }
  }

  void take_regular_frames(Index frames) {
    Index slot = 0;
    if (this->frames_done() == 0) copy(device_, frame(slot++), inputs_.view());
    const Index regular =
        std::min(frames - slot, timeline_.regular_frames() - steps_done_ / timeline_.save_every);
    slot = take_steps(regular * timeline_.save_every, slot);
    if (slot < frames) {
      take_steps(timeline_.steps - steps_done_, slot);
      if (timeline_.remainder > 0) take_remainder(slot);
    }
  }

  Ensemble<Real> ensemble_into(Index slot, Index steps) const {
    return {.initial = inputs_.data(),
            .saved = frame(slot).data,
            .count = count(),
            .stride = inputs_.view().stride,
            .steps = steps,
            .failed_step = failed_step_.data(),
            .excursion = excursion_.data()};
  }

  /// Writes from frame `slot` on, and returns the slot after its last frame.
  Index take_steps(Index steps, Index slot) {
    const Index every = timeline_.save_every;
    const KernelKey key{weights_ > 0 ? JobKind::corrected : JobKind::plain, method_.scheme,
                        precision_of<Real>};
    while (steps > 0) {
      dynamics_.reporter().check_cancelled();
      // How a run is cut into launches does not change its results.
      const Index affordable = dynamics_.steps_per_launch(key, count(), method_.substeps, weights_);
      // A launch saves its last state, so it takes either whole frames or a part of one.
      const bool whole_frames = steps_done_ % every == 0 && affordable >= every;
      const Index taken = std::min(steps, whole_frames ? affordable / every * every
                                                       : std::min(affordable, every - steps_done_ % every));
      Ensemble<Real> ensemble = ensemble_into(slot, taken);
      ensemble.save_every = every;
      ensemble.first_step = steps_done_;
      stepper_->advance(ensemble);
      note_failures();
      steps -= taken;
      steps_done_ += taken;
      slot += ensemble.frames() - 1;
      copy(device_, inputs_.first_columns(count()).row_range(0, outputs_), frame(slot));
      if (steps == 0 || steps_done_ % every == 0) ++slot;
    }
    return slot;
  }

  void take_remainder(Index slot) {
    const Matrix<Real> inputs = inputs_.first_columns(count());
    if (dynamics_.system().equations.use_time) {
      const Matrix<Real> time = inputs.row_range(inputs.rows - 1, 1);
      const double elapsed = static_cast<double>(steps_done_) * timeline_.direction() * timeline_.step;
      device_.process(Combine<Real>{.out = time,
                                    .a = 1,
                                    .first = time,
                                    .b = 0,
                                    .second = time,
                                    .constant = static_cast<Real>(elapsed)});
    }
    if (last_adaptive_) {
      last_adaptive_->start(inputs);
      last_adaptive_->advance(frame(slot));
      late_failures_ = last_adaptive_->failures();
      for (Failure& failure : late_failures_) failure.cause = Status::not_finite;
    } else {
      last_stepper_->advance(ensemble_into(slot, 1));
      note_failures();
    }
  }

  void note_failures() const {
    device_.process(KeepFirstFailures{.earliest = first_failure_.first_columns(count()),
                                      .latest = failed_step_.data(),
                                      .done = steps_done_});
  }

  Method method_;
  /// Those of a step corrector.
  double weights_;
  std::unique_ptr<FixedStepper<Real>> stepper_;
  /// One of these takes the remainder.
  std::unique_ptr<FixedStepper<Real>> last_stepper_;
  std::optional<AdaptiveSolver<Real>> last_adaptive_;
  Buffer<Real> inputs_;
  Buffer<Real> excursion_;
  /// As KeepFirstFailures has them.
  Buffer<Index> failed_step_;
  Buffer<Index> first_failure_;
  Matrix<Real> window_;
  Index steps_done_ = 0;
  /// Those of `last_adaptive_`.
  std::vector<Failure> late_failures_;
};

}  // namespace

template <class Real>
std::unique_ptr<Propagator<Real>> make_fixed_propagator(const Dynamics& dynamics, const Solver& solver,
                                                        const Timeline& timeline, Index capacity,
                                                        Index window) {
  return std::make_unique<FixedPropagator<Real>>(dynamics, solver, timeline, capacity, window);
}

template MakePropagator<float> make_fixed_propagator;
template MakePropagator<double> make_fixed_propagator;

}  // namespace neurvec::detail

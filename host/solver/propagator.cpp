#include <algorithm>
#include <cmath>

#include <neurvec/host/solver/propagator.hpp>
#include <neurvec/host/solver/run_solver.hpp>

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

}  // namespace

template <class Real>
Propagator<Real>::Propagator(const Dynamics& dynamics, const Solver& solver, const Timeline& timeline,
                             Index capacity, Index window)
    : dynamics_(dynamics),
      device_(dynamics.device()),
      timeline_(timeline),
      method_(solver.method),
      weights_(weights_of(solver)),
      states_(dynamics.system().outputs()),
      uses_time_(dynamics.system().equations.use_time),
      window_(std::min(window, timeline.frames())),
      inputs_(device_, dynamics.system().inputs(), capacity),
      frames_(device_, window_ * states_, capacity),
      excursion_(device_, 1, capacity),
      failed_step_(device_, 1, capacity) {
  if (solver.run != nullptr) {
    whole_ = std::make_unique<RunSolver<Real>>(dynamics, solver, timeline, capacity, window_);
    return;
  }
  if (solver.network != nullptr && dynamics.system().readout.given()) {
    corrected_ = std::make_unique<Propagator>(dynamics.of_states(), solver, timeline, capacity, window_);
    reader_ = std::make_unique<AdaptiveSolver<Real>>(dynamics, reading_method(), timeline.start,
                                                     std::vector{0.0}, capacity);
    return;
  }
  if (solver.method.adaptive() || dynamics.system().hybrid()) {
    adaptive_ = std::make_unique<AdaptiveSolver<Real>>(dynamics, solver.method, timeline.start,
                                                       timeline.all_elapsed(), capacity);
    return;
  }
  if (timeline.steps > 0) stepper_ = make_stepper<Real>(dynamics, directed(solver, timeline), capacity);
  if (timeline.remainder == 0) return;
  const Method& method = solver.network != nullptr ? solver.accurate : solver.method;
  if (method.adaptive()) {
    last_adaptive_ = std::make_unique<AdaptiveSolver<Real>>(
        dynamics, method, timeline.time_after(timeline.steps), std::vector{timeline.remainder}, capacity);
  } else {
    last_stepper_ =
        make_stepper<Real>(dynamics, directed({method.spanning(timeline.remainder)}, timeline), capacity);
  }
}

template <class Real>
Propagator<Real>::~Propagator() = default;

template <class Real>
bool Propagator<Real>::save_by_trajectory() {
  if (!adaptive_ || device_.facts().gpu) return false;
  adaptive_->save_by_trajectory();
  return true;
}

template <class Real>
void Propagator<Real>::start(Matrix<double> inputs) {
  count_ = inputs.columns;
  frames_done_ = steps_done_ = 0;
  if (whole_) return whole_->start(inputs);
  has_failed_.assign(count_, false);
  failures_.clear();
  device_.run(Gather<Real, double>{inputs_.first_columns(count_), inputs});
  device_.run(Fill<Real>{excursion_.first_columns(count_), 0});
  if (adaptive_) adaptive_->start(inputs_.first_columns(count_));
  if (corrected_) corrected_->start(inputs);
}

template <class Real>
Matrix<Real> Propagator<Real>::next() {
  const Index count = std::min(window_, timeline_.frames() - frames_done_);
  if (whole_) {
    whole_->advance(frame(0, count), frames_done_);
  } else if (adaptive_) {
    adaptive_->advance(frame(0, count));
  } else if (corrected_) {
    read_out_frames(count);
  } else if (timeline_.listed.empty()) {
    take_regular_frames(count);
  } else {
    take_listed_frames(count);
  }
  frames_done_ += count;
  return frame(0, count);
}

template <class Real>
void Propagator<Real>::read_out_frames(Index count) {
  const Matrix<Real> states = corrected_->next();
  const Matrix<Real> inputs = inputs_.first_columns(count_);
  const Index rows = states.rows / count;
  for (Index slot = 0; slot < count; ++slot) {
    copy(device_, inputs.row_range(0, rows), states.row_range(slot * rows, rows));
    reader_->read_out(inputs, timeline_.time(frames_done_ + slot), frame(slot));
  }
}

template <class Real>
void Propagator<Real>::take_listed_frames(Index count) {
  for (Index slot = 0; slot < count; ++slot) {
    const bool last = frames_done_ + slot + 1 == timeline_.frames();
    const Index reach = std::llround(std::abs(timeline_.elapsed(frames_done_ + slot)) / timeline_.step);
    const Index steps = (last ? timeline_.steps : std::min(reach, timeline_.steps)) - steps_done_;
    if (steps == 0) copy(device_, frame(slot), inputs_.view());
    take_steps(steps, slot);
    if (last && timeline_.remainder > 0) take_remainder(slot);
  }
}

template <class Real>
void Propagator<Real>::take_regular_frames(Index count) {
  Index slot = 0;
  if (frames_done_ == 0) copy(device_, frame(slot++), inputs_.view());
  const Index regular =
      std::min(count - slot, timeline_.regular_frames() - steps_done_ / timeline_.save_every);
  slot = take_steps(regular * timeline_.save_every, slot);
  if (slot < count) {
    take_steps(timeline_.steps - steps_done_, slot);
    if (timeline_.remainder > 0) take_remainder(slot);
  }
}

template <class Real>
Matrix<Real> Propagator<Real>::run(Matrix<double> inputs) {
  start(inputs);
  Matrix<Real> window = next();
  while (!done()) window = next();
  return window;
}

template <class Real>
Index Propagator<Real>::take_steps(Index steps, Index slot) {
  const Index every = timeline_.save_every;
  const KernelKey key{weights_ > 0 ? JobKind::corrected : JobKind::plain, method_.scheme, precision_of<Real>};
  while (steps > 0) {
    dynamics_.reporter().check_cancelled();
    // How a run is cut into launches does not change its results.
    const Index affordable = dynamics_.steps_per_launch(key, count_, method_.substeps, weights_);
    // A launch saves its last state, so it takes either whole frames or a part of one.
    const bool whole_frames = steps_done_ % every == 0 && affordable >= every;
    const Index taken = std::min(
        steps, whole_frames ? affordable / every * every : std::min(affordable, every - steps_done_ % every));
    const Ensemble<Real> ensemble{.initial = inputs_.data(),
                                  .saved = frame(slot).data,
                                  .count = count_,
                                  .stride = inputs_.view().stride,
                                  .steps = taken,
                                  .save_every = every,
                                  .first_step = steps_done_,
                                  .failed_step = failed_step_.data(),
                                  .excursion = excursion_.data()};
    stepper_->advance(ensemble);
    note_failures(false);
    steps -= taken;
    steps_done_ += taken;
    slot += ensemble.frames() - 1;
    copy(device_, inputs_.first_columns(count_).row_range(0, states_), frame(slot));
    if (steps == 0 || steps_done_ % every == 0) ++slot;
  }
  return slot;
}

template <class Real>
void Propagator<Real>::take_remainder(Index slot) {
  const Matrix<Real> inputs = inputs_.first_columns(count_);
  if (uses_time_) {
    const Matrix<Real> time = inputs.row_range(inputs.rows - 1, 1);
    device_.process(Combine<Real>{.out = time,
                                  .a = 1,
                                  .first = time,
                                  .b = 0,
                                  .second = time,
                                  .constant = static_cast<Real>(static_cast<double>(steps_done_) *
                                                                timeline_.direction() * timeline_.step)});
  }
  if (last_adaptive_) {
    last_adaptive_->start(inputs);
    last_adaptive_->advance(frame(slot));
    for (const Failure& failure : last_adaptive_->failures()) note_failure(failure.trajectory, failure.time);
    return;
  }
  last_stepper_->advance({.initial = inputs.data,
                          .saved = frame(slot).data,
                          .count = count_,
                          .stride = inputs.stride,
                          .steps = 1,
                          .failed_step = failed_step_.data(),
                          .excursion = excursion_.data()});
  note_failures(true);
}

template <class Real>
void Propagator<Real>::note_failure(Index trajectory, double time) {
  if (!has_failed_[trajectory]) failures_.push_back({.trajectory = trajectory, .time = time});
  has_failed_[trajectory] = true;
}

template <class Real>
void Propagator<Real>::note_failures(bool in_remainder) {
  const std::vector<Index> steps = download(device_, failed_step_.first_columns(count_));
  for (Index i = 0; i < count_; ++i) {
    if (steps[i] == 0 || has_failed_[i]) continue;
    note_failure(i, in_remainder ? timeline_.time(timeline_.frames() - 1)
                                 : timeline_.time_after(steps_done_ + steps[i]));
  }
}

template <class Real>
std::vector<Failure> Propagator<Real>::failures() const {
  if (whole_) return whole_->failures();
  if (adaptive_) return adaptive_->failures();
  if (corrected_) return corrected_->failures();
  std::vector<Failure> sorted = failures_;
  std::sort(sorted.begin(), sorted.end(),
            [](const Failure& a, const Failure& b) { return a.trajectory < b.trajectory; });
  return sorted;
}

template <class Real>
StepCounts Propagator<Real>::steps() const {
  if (whole_) return whole_->steps();
  return adaptive_ ? adaptive_->steps() : StepCounts{};
}

template <class Real>
Index Propagator<Real>::count_stopped() const {
  return whole_ ? whole_->count_stopped() : std::ssize(stopped());
}

template <class Real>
Matrix<Real> Propagator<Real>::summaries() const {
  if (whole_) return whole_->summaries();
  return adaptive_ ? adaptive_->summaries() : frame(0, 0);
}

template <class Real>
Index Propagator<Real>::count_plain() const {
  return whole_ ? whole_->count_plain() : 0;
}

template <class Real>
Index Propagator<Real>::count_excursions() const {
  if (whole_) return whole_->count_outside();
  if (corrected_) return corrected_->count_excursions();
  const std::vector<Real> distances = download(device_, excursion_.first_columns(count_));
  return std::count_if(distances.begin(), distances.end(), [](Real distance) { return !(distance <= 1); });
}

template class Propagator<float>;
template class Propagator<double>;

}  // namespace neurvec::detail

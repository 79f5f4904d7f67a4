#include <neurvec/host/solver/equilibrator.hpp>
#include <neurvec/host/solver/propagator.hpp>
#include <neurvec/host/solver/reverse_propagator.hpp>
#include <neurvec/host/solver/steady_propagator.hpp>
#include <neurvec/host/solver/tangent_propagator.hpp>

namespace neurvec::detail {
namespace {

template <class Real>
class AdaptivePropagator final : public Propagator<Real> {
 public:
  AdaptivePropagator(const Dynamics& dynamics, const Solver& solver, const Timeline& timeline, Index capacity,
                     Index window)
      : Propagator<Real>(dynamics, timeline, capacity, window),
        inputs_(dynamics.device(), dynamics.system().inputs(), capacity),
        solver_(dynamics, solver.method, timeline.start, timeline.all_elapsed(), capacity),
        method_(solver.method) {
    if (dynamics.system().equilibration) equilibrator_.emplace(dynamics, method_, capacity);
  }

  void keep_log() override {
    log_.emplace(this->dynamics_, method_, this->timeline_, inputs_.view().columns, solver_);
  }

  void read_log(const LogVisitor& visit) const override {
    if (log_) log_->read(inputs_.first_columns(this->count()), visit);
  }

  bool save_by_trajectory() override {
    if (this->device_.facts().gpu) return false;
    solver_.save_by_trajectory();
    return true;
  }
  std::vector<Failure> failures() const override {
    std::vector<Failure> found = solver_.failures();
    if (equilibrator_) equilibrator_->explain(found);
    return found;
  }

  std::vector<Doubt> doubts() const override {
    return equilibrator_ ? merged(solver_.doubts(), equilibrator_->doubts()) : solver_.doubts();
  }

  StepCounts steps() const override { return solver_.steps(); }
  Matrix<Real> summaries() const override { return solver_.summaries(); }
  Index count_stopped() const override { return solver_.count_stopped(); }
  std::vector<Index> stopped() const override { return solver_.stopped(); }
  std::vector<double> work() const override { return solver_.work(); }
  ValueRange step_range() const override { return solver_.step_range(); }

 private:
  void begin(Matrix<double> inputs) override {
    this->device_.run(Gather<Real, double>{inputs_.first_columns(inputs.columns),
                                           equilibrator_ ? equilibrator_->run(inputs) : inputs});
    solver_.start(inputs_.first_columns(inputs.columns));
  }
  void advance(Matrix<Real> frames) override { solver_.advance(frames); }

  Buffer<Real> inputs_;
  AdaptiveSolver<Real> solver_;
  Method method_;
  std::optional<Equilibrator> equilibrator_;
  std::optional<LogReader<Real>> log_;
};

/// A step corrector steps only the states. This works out the outputs from each frame of those.
template <class Real>
class ReadoutPropagator final : public Propagator<Real> {
 public:
  ReadoutPropagator(const Dynamics& dynamics, const Solver& solver, const Timeline& timeline, Index capacity,
                    Index window)
      : Propagator<Real>(dynamics, timeline, capacity, window),
        inputs_(dynamics.device(), dynamics.system().inputs(), capacity),
        states_(make_fixed_propagator<Real>(dynamics.of_states(), solver, timeline, capacity, window)),
        reader_(dynamics, reading_method(), timeline.start, {0.0}, capacity) {}

  std::vector<Failure> failures() const override { return states_->failures(); }
  Index count_excursions() const override { return states_->count_excursions(); }

 private:
  void begin(Matrix<double> inputs) override {
    this->device_.run(Gather<Real, double>{inputs_.first_columns(inputs.columns), inputs});
    states_->start(inputs);
  }

  void advance(Matrix<Real> frames) override {
    const Matrix<Real> states = states_->next();
    const Matrix<Real> inputs = inputs_.first_columns(frames.columns);
    const Index rows = this->dynamics_.system().dimension();
    for (Index slot = 0; slot < states.rows / rows; ++slot) {
      copy(this->device_, inputs.row_range(0, rows), states.row_range(slot * rows, rows));
      reader_.read_out(inputs, this->timeline_.time(this->frames_done() + slot),
                       frames.row_range(slot * this->outputs_, this->outputs_));
    }
  }

  Buffer<Real> inputs_;
  std::unique_ptr<Propagator<Real>> states_;
  AdaptiveSolver<Real> reader_;
};

}  // namespace

template <class Real>
std::unique_ptr<Propagator<Real>> make_propagator(const Dynamics& dynamics, const Solver& solver,
                                                  const Timeline& timeline, Index capacity, Index window) {
  window = std::min(window, timeline.frames());
  const System& system = dynamics.system();
  if (solver.run != nullptr)
    return (system.differentiates_in_reverse()
                ? make_gradient_propagator<Real>
                : make_surrogate_propagator<Real>)(dynamics, solver, timeline, capacity, window);
  if (system.sensitivities && solver.network != nullptr)
    return make_step_map_propagator<Real>(dynamics, solver, timeline, capacity, window);
  if (system.sensitivities)
    return (system.differentiates_in_reverse()
                ? make_reverse_propagator<Real>
                : make_tangent_propagator<Real>)(dynamics, solver, timeline, capacity, window);
  if (solver.network != nullptr && system.readout.given())
    return std::make_unique<ReadoutPropagator<Real>>(dynamics, solver, timeline, capacity, window);
  if (solver.network != nullptr)
    return make_fixed_propagator<Real>(dynamics.of_states(), solver, timeline, capacity, window);
  if (solves_steady_tangents(dynamics, solver.method, timeline))
    return make_steady_propagator<Real>(dynamics, solver, timeline, capacity, window);
  if (solver.method.adaptive() || system.hybrid())
    return std::make_unique<AdaptivePropagator<Real>>(dynamics, solver, timeline, capacity, window);
  return make_fixed_propagator<Real>(dynamics, solver, timeline, capacity, window);
}

template MakePropagator<float> make_propagator;
template MakePropagator<double> make_propagator;

}  // namespace neurvec::detail

// Carries derivatives through a step corrector.
#include <neurvec/host/solver/propagator.hpp>
#include <neurvec/host/solver/step_map.hpp>
#include <neurvec/host/solver/trained_inputs.hpp>

namespace neurvec::detail {
namespace {

/// The corrector's own kernel runs too, since only that watches the training range.
template <class Real>
class StepMapPropagator final : public Propagator<Real> {
 public:
  StepMapPropagator(const Dynamics& dynamics, const Solver& solver, const Timeline& timeline, Index capacity,
                    Index window)
      : Propagator<Real>(dynamics, timeline, capacity, 0),
        inputs_(dynamics, capacity),
        watch_(make_fixed_propagator<Real>(inputs_.trained.of_states(), solver,
                                           make_timeline(timeline.start, timeline.duration, timeline.step),
                                           capacity, 2)),
        map_(make_propagator<Real>(
            dynamics.variant({"step map", solver.network},
                             [&](System system) { return step_map(std::move(system), solver); }),
            {{Scheme::euler, solver.method.step}}, timeline, capacity, window)) {}

  std::vector<Failure> failures() const override { return map_->failures(); }
  std::vector<Doubt> doubts() const override { return map_->doubts(); }
  Matrix<Real> summaries() const override { return map_->summaries(); }
  Index count_excursions() const override { return watch_->count_excursions(); }

 private:
  void begin(Matrix<double> inputs) override {
    watch_->run(inputs_.of(inputs));
    map_->start(inputs);
  }

  Matrix<Real> next_window() override { return map_->next(); }
  void advance(Matrix<Real> frames) override { copy(this->device_, frames, map_->next()); }

  TrainedInputs inputs_;
  std::unique_ptr<Propagator<Real>> watch_;
  std::unique_ptr<Propagator<Real>> map_;
};

}  // namespace

template <class Real>
std::unique_ptr<Propagator<Real>> make_step_map_propagator(const Dynamics& dynamics, const Solver& solver,
                                                           const Timeline& timeline, Index capacity,
                                                           Index window) {
  return std::make_unique<StepMapPropagator<Real>>(dynamics, solver, timeline, capacity, window);
}

template MakePropagator<float> make_step_map_propagator;
template MakePropagator<double> make_step_map_propagator;

}  // namespace neurvec::detail

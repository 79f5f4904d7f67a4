// Gradients through a corrector for the whole run. That has few inputs, so they come from its forward
// derivatives.
#include <neurvec/host/solver/propagator.hpp>
#include <neurvec/host/solver/trained_inputs.hpp>

namespace neurvec::detail {
namespace {

System with_forward_derivatives(const System& reverse) {
  System system = trained_system(reverse);
  system.sensitivities = std::make_shared<const Sensitivities>(
      Sensitivities{.directions = reverse.sensitivities->directions, .graph = reverse.sensitivities->graph});
  return system;
}

/// An audit saves fewer frames than the weights have.
Timeline weighted_timeline(Timeline timeline, const std::optional<Cotangents>& cotangents) {
  if (!cotangents) return timeline.thinned(1);
  if (std::ssize(cotangents->elapsed) == timeline.frames()) return timeline;
  timeline.listed = cotangents->elapsed;
  for (double& time : timeline.listed) time += timeline.start;
  return timeline;
}

template <class Real>
class GradientPropagator final : public Propagator<Real> {
 public:
  GradientPropagator(const Dynamics& dynamics, const Solver& solver, const Timeline& timeline, Index capacity,
                     Index window)
      : Propagator<Real>(dynamics, timeline, capacity, 0),
        system_(dynamics.system()),
        cotangents_(system_.sensitivities->cotangents),
        inputs_(dynamics, capacity),
        values_(make_propagator<Real>(inputs_.trained, solver, timeline, capacity, window)),
        derivatives_(make_propagator<Real>(dynamics.variant({"forward", nullptr}, with_forward_derivatives),
                                           solver, weighted_timeline(timeline, cotangents_), capacity,
                                           window)),
        summaries_(device_, cotangents_ ? system_.summaries() : 0, capacity) {
    if (!cotangents_) return;
    output_weights_ = device_.resident(cotangents_->outputs.data(), cotangents_->outputs.size_bytes());
    summary_weights_ = device_.resident(cotangents_->summaries.data(), cotangents_->summaries.size_bytes());
  }

  std::vector<Failure> failures() const override { return values_->failures(); }
  std::vector<Doubt> doubts() const override { return derivatives_->doubts(); }
  StepCounts steps() const override { return values_->steps(); }
  Matrix<Real> summaries() const override {
    return cotangents_ ? summaries_.first_columns(this->count()) : derivatives_->summaries();
  }
  Index count_stopped() const override { return values_->count_stopped(); }
  Index count_excursions() const override { return values_->count_excursions(); }
  Index count_plain() const override { return values_->count_plain(); }
  std::vector<Index> plain() const override { return values_->plain(); }

 private:
  using Propagator<Real>::device_;

  void begin(Matrix<double> inputs) override {
    const Matrix<double> own = inputs_.of(inputs);
    values_->start(own);
    if (cotangents_) {
      weigh(own, inputs[system_.dimension() + std::ssize(system_.varying()) - 1], *cotangents_);
    } else {
      derivatives_->run(own);
    }
  }

  void weigh(Matrix<double> inputs, const double* row_of, const Cotangents& cotangents) {
    const Index own = std::ssize(system_.readout.summaries);
    WeighDerivatives<Real> sum{.sums = summaries().row_range(own, system_.summaries() - own),
                               .in = {},
                               .values = system_.own_outputs(),
                               .weights = nullptr,
                               .rows = cotangents.trajectories,
                               .row_of = row_of};
    device_.run(Fill<Real>{sum.sums, 0});
    for (derivatives_->start(inputs); !derivatives_->done();) {
      const Index done = derivatives_->frames_done();
      sum.in = derivatives_->next();
      if (cotangents.outputs.empty()) continue;
      sum.weights = static_cast<const double*>(output_weights_.get()) + done * sum.rows * sum.values;
      device_.process(sum);
    }
    copy(device_, summaries().row_range(0, own), derivatives_->summaries());
    if (cotangents.summaries.empty()) return;
    sum.in = derivatives_->summaries();
    sum.values = own;
    sum.weights = static_cast<const double*>(summary_weights_.get());
    device_.process(sum);
  }

  Matrix<Real> next_window() override { return values_->next(); }
  void advance(Matrix<Real> frames) override { copy(device_, frames, values_->next()); }

  const System& system_;
  const std::optional<Cotangents>& cotangents_;
  TrainedInputs inputs_;
  std::unique_ptr<Propagator<Real>> values_;
  std::unique_ptr<Propagator<Real>> derivatives_;
  Buffer<Real> summaries_;
  std::shared_ptr<const void> output_weights_;
  std::shared_ptr<const void> summary_weights_;
};

}  // namespace

template <class Real>
std::unique_ptr<Propagator<Real>> make_gradient_propagator(const Dynamics& dynamics, const Solver& solver,
                                                           const Timeline& timeline, Index capacity,
                                                           Index window) {
  return std::make_unique<GradientPropagator<Real>>(dynamics, solver, timeline, capacity, window);
}

template MakePropagator<float> make_gradient_propagator;
template MakePropagator<double> make_gradient_propagator;

}  // namespace neurvec::detail

#include <utility>

#include <neurvec/host/solver/fixed_stepper.hpp>
#include <neurvec/host/solver/plain_step.hpp>
#include <neurvec/nn/detail/fold.hpp>
#include <neurvec/nn/detail/mlp.hpp>

namespace neurvec::detail {
namespace {

/// A network's numbers on the device.
template <class Real>
struct DeviceNetwork {
  Buffer<Real> parameters;
  Buffer<Real> feature_mean;
  Buffer<Real> feature_inverse_scale;
  Buffer<Real> output_mean;
  Buffer<Real> output_scale;
  Buffer<Real> center;
  Buffer<Real> inverse_reach;
  bool gate;
};

template <class Real>
DeviceNetwork<Real> place(Device& device, const Network& network) {
  const auto put = [&](const std::vector<double>& values) {
    return Buffer<Real>(device, converted<Real>(values));
  };
  const TrainingRange range = training_range(network);
  return {.parameters = put(network.parameters),
          .feature_mean = put(network.features.mean),
          .feature_inverse_scale = put(network.features.inverse_scale()),
          .output_mean = put(network.outputs.mean),
          .output_scale = put(network.outputs.scale),
          .center = put(range.center),
          .inverse_reach = put(range.inverse_reach),
          .gate = network.gate};
}

/// One worker's tile, which stays in its cache for the whole time loop.
template <class Real>
class Tile {
 public:
  Tile(const Dynamics& dynamics, const Solver& solver, Index capacity)
      : device_(dynamics.device()),
        plain_(dynamics, solver.method, capacity, solver.network),
        states_(dynamics.system().dimension()),
        inputs_(device_, dynamics.system().inputs(), capacity),
        next_(device_, dynamics.system().inputs(), capacity),
        features_(device_,
                  solver.network != nullptr ? solver.network->shape.features() : dynamics.system().inputs(),
                  capacity),
        excursion_(device_, 1, capacity),
        probe_(device_, 1, capacity),
        failed_(device_, 1, capacity) {
    if (solver.network == nullptr) return;
    if (solver.network->has_layers()) mlp_.emplace(device_, solver.network->shape, capacity);
    if (solver.network->align) turns_ = Buffer<int>(device_, 1, capacity);
  }

  void run(const Ensemble<Real>& ensemble, Index first, Index count,
           const std::optional<DeviceNetwork<Real>>& network) {
    const auto part_of = [&]<class T>(const T* rows, Index row_count) {
      return Matrix<T>{const_cast<T*>(rows) + first, row_count, count, ensemble.stride};
    };
    // Padded to whole tiles, so that a trajectory meets the same GEMM code however many others there are.
    Matrix<Real> inputs = inputs_.first_columns(mlp_ ? whole_tiles(count) : count);
    Matrix<Real> next = next_.first_columns(inputs.columns);
    for (const Matrix<Real> cleared : {inputs, excursion_.view(), probe_.view()})
      device_.run(Fill<Real>{cleared, 0});
    copy(device_, inputs.column_range(0, count), part_of(ensemble.initial, inputs.rows));
    copy(device_, next.row_range(states_, inputs.rows - states_),
         inputs.row_range(states_, inputs.rows - states_));
    copy(device_, excursion_.first_columns(count), part_of(ensemble.excursion, 1));
    Real* frame = ensemble.saved;
    for (Index done = 1; done <= ensemble.steps; ++done) {
      align(inputs, next, Align<Real>::Way::find);
      step(inputs, ensemble.first_step + done - 1, next.row_range(0, states_), network);
      std::swap(inputs, next);
      align(inputs, next, Align<Real>::Way::back);
      const Matrix<Real> states = inputs.row_range(0, states_);
      device_.process(MarkFailures<Real>{
          .u = states, .probe = probe_.data(), .failed_step = failed_.data(), .step = done});
      if (done % ensemble.steps_per_frame() == 0 || done == ensemble.steps) {
        copy(device_, part_of(frame, states_), states);
        frame += states_ * ensemble.stride;
      }
    }
    copy(device_, part_of(ensemble.excursion, 1), excursion_.view());
    copy(device_, part_of(ensemble.failed_step, 1), failed_.view());
  }

 private:
  /// If the network wants that. The two matrices then change places.
  void align(Matrix<Real>& states, Matrix<Real>& spare, typename Align<Real>::Way way) const {
    if (turns_.data() == nullptr) return;
    device_.process(Align<Real>{.out = spare, .in = states, .turns = turns_.data(), .way = way});
    std::swap(states, spare);
  }

  void step(Matrix<Real> inputs, Index done, Matrix<Real> next,
            const std::optional<DeviceNetwork<Real>>& network) const {
    const Matrix<Real> features = plain_(inputs, done, next, features_.first_columns(inputs.columns));
    if (!network) return;
    device_.process(MarkExcursions<Real>{.excursion = excursion_.data(),
                                         .inputs = features.row_range(0, inputs.rows),
                                         .center = network->center.data(),
                                         .inverse_reach = network->inverse_reach.data()});
    if (!mlp_) return;
    device_.run(Standardise<Real>{mlp_->features(next.columns), features, network->feature_mean.data(),
                                  network->feature_inverse_scale.data()});
    device_.process(AddCorrection<Real>{.u = next,
                                        .inputs = inputs,
                                        .output = mlp_->forward(network->parameters.data(), next.columns),
                                        .output_mean = network->output_mean.data(),
                                        .output_scale = network->output_scale.data(),
                                        .gate = network->gate});
  }

  Device& device_;
  PlainStep<Real> plain_;
  Index states_;
  /// These two take turns.
  Buffer<Real> inputs_;
  Buffer<Real> next_;
  Buffer<Real> features_;
  Buffer<Real> excursion_;
  Buffer<Real> probe_;
  Buffer<Index> failed_;
  Buffer<int> turns_;
  std::optional<Mlp<Real>> mlp_;
};

/// Without GEMMs, a tile need only be as wide as a few packs.
template <class Real>
Index tile_width(const Dynamics& dynamics, const Solver& solver, Index capacity) {
  const Device& device = dynamics.device();
  const bool multiplies = solver.network != nullptr && solver.network->has_layers();
  return std::min(whole_tiles(capacity),
                  multiplies ? whole_tiles(device.tile_columns())
                             : narrow_columns<Real>(device, Index{2} * dynamics.system().inputs(), 2));
}

template <class Real>
class GemmStepper final : public FixedStepper<Real> {
 public:
  GemmStepper(const Dynamics& dynamics, const Solver& solver, Index capacity)
      : device_(dynamics.device()), width_(tile_width<Real>(dynamics, solver, capacity)) {
    if (solver.network != nullptr) network_ = place<Real>(device_, *solver.network);
    for (int worker = 0; worker < device_.workers() && worker * width_ < capacity; ++worker)
      tiles_.emplace_back(dynamics, solver, width_);
  }

  void advance(Ensemble<Real> ensemble) override {
    for_each_tile(
        device_, static_cast<int>(tiles_.size()), ensemble.count, width_,
        [&](int worker, Index first, Index count) { tiles_[worker].run(ensemble, first, count, network_); });
  }

 private:
  Device& device_;
  Index width_;
  std::optional<DeviceNetwork<Real>> network_;
  std::vector<Tile<Real>> tiles_;
};

}  // namespace

template <class Real>
std::unique_ptr<FixedStepper<Real>> make_gemm_stepper(const Dynamics& dynamics, const Solver& solver,
                                                      Index capacity) {
  return std::make_unique<GemmStepper<Real>>(dynamics, solver, capacity);
}

template std::unique_ptr<FixedStepper<float>> make_gemm_stepper(const Dynamics&, const Solver&, Index);
template std::unique_ptr<FixedStepper<double>> make_gemm_stepper(const Dynamics&, const Solver&, Index);

}  // namespace neurvec::detail

#include <neurvec/host/solver/propagator.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>
#include <neurvec/host/train/ground_truth.hpp>

namespace neurvec::detail {
namespace {

Source source_for(Config config, const TrainingData* data) {
  if (data == nullptr) return {config, Stream::training, config.train.trajectories};
  // The states are overwritten with the data's own.
  config.initial = {};
  config.initial.distributions.assign(config.system.dimension(), Distribution{});
  config.simulate.start = data->start;
  return {config, Stream::training, data->states->trajectories(),
          data->parameters.array ? std::vector{data->parameters} : std::vector<GivenInputs>{}};
}

Timeline timeline_for(const Config& config, const TrainingData* data) {
  if (data == nullptr) return training_timeline(config);
  return {.start = data->start,
          .duration = static_cast<double>(data->frames - 1) * config.solver.step,
          .step = config.solver.step,
          .steps = data->frames - 1};
}

}  // namespace

Timeline training_timeline(const Config& config) {
  config.require_correctable();
  const double step = config.solver.step;
  Timeline timeline = make_timeline(config.simulate.start,
                                    Config::require_duration(config.train.duration, "train"), step, step);
  if (timeline.steps == 0)
    fail_input("train.duration is {}, less than one step of {}. Lengthen it", decimal(timeline.duration),
               decimal(step));
  if (timeline.remainder > 0) timeline.duration = static_cast<double>(timeline.steps) * step;
  timeline.remainder = 0;
  timeline.save_every = 1;
  return timeline;
}

GroundTruth::GroundTruth(const Dynamics& dynamics, const Config& config, const TrainingData* data)
    : dynamics_(dynamics),
      data_(data),
      target_(config.train.target),
      timeline_(timeline_for(config, data)),
      source_(source_for(config, data)) {}

GroundTruth::Reader GroundTruth::reader(Index capacity) const {
  Device& device = dynamics_.device();
  const Index states = dynamics_.system().dimension();
  if (data_ != nullptr) {
    const auto frames = std::make_shared<Buffer<double>>(device, timeline_.frames() * states, capacity);
    return [this, frames, states, &device](Index first, Matrix<double> inputs) {
      const Matrix<double> read = frames->first_columns(inputs.columns);
      upload(device, read, data_->states->read(first, inputs.columns).data());
      source_.load(device, inputs, first);
      copy(device, inputs.row_range(0, states), read);
      return read;
    };
  }
  const std::shared_ptr propagator = make_propagator<double>(
      dynamics_, Solver{target_.spanning(timeline_.step)}, timeline_, capacity, timeline_.frames());
  return [this, propagator, &device](Index first, Matrix<double> inputs) {
    source_.load(device, inputs, first);
    const Matrix<double> frames = propagator->run(inputs);
    for (const Failure& failure : propagator->failures()) {
      fail_run(
          "training trajectory {} blew up at t = {} under {}. Narrow the initial states, shorten "
          "train.duration, or {}",
          first + failure.trajectory, decimal(failure.time), target_.text(),
          target_.adaptive() ? "check the equations" : "lower train.target.step");
    }
    return frames;
  };
}

}  // namespace neurvec::detail

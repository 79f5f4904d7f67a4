#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>
#include <optional>

#include <neurvec/host/accuracy/error_norm.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>
#include <neurvec/host/train/banded.hpp>
#include <neurvec/host/train/checkpoint.hpp>
#include <neurvec/host/train/dataset.hpp>
#include <neurvec/host/train/plan.hpp>
#include <neurvec/host/train/train.hpp>
#include <neurvec/host/train/whole_run.hpp>

namespace neurvec::detail {
namespace {

using Fit = TrainPlan::Fit;

std::string settings_of(const Config& config, const TrainPlan& plan, const TrainOptions& options) {
  Json settings = to_json(config);
  for (const char* const unused : {"evaluate", "simulate", "stats", "tolerance", "tune"})
    settings.erase(unused);
  settings["train"].erase("checkpoint_seconds");
  if (!config.corrector.align) settings["corrector"].erase("align");
  for (const auto& [key, count] : {std::pair{"samples", config.train.samples},
                                   {"epochs", config.train.epochs},
                                   {"batch_size", config.train.batch_size}})
    settings["train"][key] = count;
  settings["train"]["ridge"] = plan.ridge;
  settings["train"]["learning_rate"] = plan.adam.learning_rate;
  settings["start"] = config.simulate.start;
  settings["--data"] = options.data != nullptr;
  settings["--from"] = options.from != nullptr ? digest(Json(options.from->network.parameters).dump()) : "";
  return settings.dump();
}

/// A checkpoint or a model that was begun under earlier defaults goes on with them: a target with fixed
/// steps, and a grid that is not aligned.
Config as_begun(Config config, const TrainOptions& options) {
  CorrectorSettings& corrector = config.corrector;
  if (options.from != nullptr && !corrector.align_given) corrector.align = options.from->corrector.align;
  if (!options.resume || !std::filesystem::exists(options.checkpoint)) return config;
  const std::string name = shown(options.checkpoint);
  const Json settings = parse_json(
      decode_checkpoint(read_file(options.checkpoint, max_tensor_file_bytes), name).settings, name);
  const std::optional<Method>& former = config.train.former_target;
  const Json::json_pointer place("/train/target");
  if (former && settings.contains(place) && settings.at(place) == to_json(*former))
    config.train.target = *former;
  if (!corrector.align_given) corrector.align = settings.contains(Json::json_pointer("/corrector/align"));
  return config;
}

std::optional<Checkpoint> load_checkpoint(const std::string& settings, const TrainOptions& options,
                                          const Reporter& reporter) {
  if (!options.resume) return std::nullopt;
  if (!std::filesystem::exists(options.checkpoint)) {
    reporter.warn(fmt::format("there is no checkpoint {}, so training starts from the beginning",
                              shown(options.checkpoint)));
    return std::nullopt;
  }
  Checkpoint checkpoint =
      decode_checkpoint(read_file(options.checkpoint, max_tensor_file_bytes), shown(options.checkpoint));
  require_same_settings(checkpoint, settings, shown(options.checkpoint));
  return checkpoint;
}

void require_same_network(const TrainedModel& from, const Config& config) {
  CorrectorSettings allowed = from.corrector;
  allowed.align_given = config.corrector.align_given;
  const std::vector<int>& hidden = config.corrector.hidden;
  if (hidden.size() == 1 && allowed.hidden.size() == 1 && hidden[0] > allowed.hidden[0])
    allowed.hidden = hidden;
  if (to_json(allowed) != to_json(config.corrector)) {
    fail_input(
        "the model of --from has the corrector {}. Give the configuration the same one, or a wider hidden "
        "layer",
        to_json(from.corrector).dump());
  }
}

/// The old model as a start for the new samples, whose range it also takes on.
std::vector<double> carry_over(const TrainedModel& from, Network& network, unsigned long long seed) {
  Network old = from.network;
  if (old.shape != network.shape) widen(old, network.shape.last_width(), seed);
  rescale(old, network.features, network.outputs);
  widen_range(network, old);
  return old.parameters;
}

/// Shows progress, and writes a checkpoint at intervals and when the caller cancels.
class Checkpointer {
 public:
  Checkpointer(const Config& config, const TrainOptions& options, const Checkpoint& checkpoint,
               const Reporter& reporter)
      : options_(options),
        reporter_(reporter),
        checkpoint_(checkpoint),
        least_interval_(config.train.checkpoint_seconds),
        interval_(least_interval_),
        progress_(reporter, "training") {}

  FitMonitor monitor() {
    return {[this](Index step, Index steps, const std::vector<Losses>& history) {
              return wants_save(step, steps, history);
            },
            [this](const FitState& /*state*/) { save(); }};
  }

 private:
  bool wants_save(Index step, Index steps, const std::vector<Losses>& history) {
    if (options_.watch) options_.watch(step);
    progress_.update(static_cast<double>(step) / static_cast<double>(steps),
                     history.empty() ? "" : fmt::format("validation loss {:.2e}", history.back().validation));
    if (options_.checkpoint.empty()) reporter_.check_cancelled();
    return !options_.checkpoint.empty() && (reporter_.cancelled() || since_save_.seconds() >= interval_);
  }

  void save() {
    const FitState& state = checkpoint_.state;
    const auto finite = [](const std::vector<double>& values) {
      return std::all_of(values.begin(), values.end(), [](double value) { return std::isfinite(value); });
    };
    if (!finite(state.parameters) || !finite(state.memory))
      fail_run("the fit diverged: its weights are not finite. Lower train.learning_rate or solver.step");
    const Stopwatch writing;
    write_file(options_.checkpoint, encode_checkpoint(checkpoint_));
    if (reporter_.cancelled())
      throw Cancelled("interrupted. Run the same command with --resume to go on from " +
                      shown(options_.checkpoint));
    // A large network or a slow disk must not spend its time on checkpoints.
    interval_ = least_interval_ == 0 ? 0 : std::max(least_interval_, 50 * writing.seconds());
    since_save_ = {};
  }

  const TrainOptions& options_;
  Reporter reporter_;
  const Checkpoint& checkpoint_;
  double least_interval_;
  double interval_;
  Progress progress_;
  Stopwatch since_save_;
};

template <class Real>
void fit(Device& device, const Config& config, const TrainPlan& plan, const Dataset<Real>& data,
         FitState& state, const FitMonitor& monitor) {
  const Shape& shape = data.network.shape;
  if (plan.fit == Fit::adam || plan.fit == Fit::adam_then_least_squares)
    fit_adam(device, shape, data.split, plan.adam, state, monitor);
  if (plan.fit == Fit::least_squares || plan.fit == Fit::adam_then_least_squares)
    fit_output_layer(device, shape, data.split, plan.ridge, state);
  if constexpr (precision_of<Real> == Precision::float64) {
    if (plan.fit == Fit::levenberg_marquardt)
      fit_levenberg_marquardt(device, shape, data.split, {config.train.iterations, plan.ridge}, state,
                              monitor);
  }
  // Standardised, a network that outputs 0 has a loss of 1.
  if (state.history.back().training > 100 && state.best_loss > 2) {
    fail_run(
        "the fit diverged: its loss ended at {:.3g}, far above that of no correction. Lower "
        "train.learning_rate",
        state.history.back().training);
  }
}

/// On fresh states, or on the held-out trajectories of the user's data.
MeasuredError measure(const Dynamics& dynamics, const Config& config, const TrainingData* data,
                      const GroundTruth& ground_truth, const TrainedModel& model) {
  constexpr Index most = 128;
  const Timeline timeline = sampled_timeline(ground_truth.timeline().start, ground_truth.timeline().duration,
                                             config.solver.step, 20);
  std::vector<double> inputs;
  Trace truth;
  if (data == nullptr) {
    inputs = Source(config, Stream::evaluation, most).all(dynamics.device());
    truth = accurate_trace(dynamics, model.accurate(), timeline, inputs);
  } else {
    if (ground_truth.trajectories() < 2 * validation_period) return {};
    truth = {.frames = timeline.frames(),
             .states = dynamics.system().dimension(),
             .trajectories = std::min(most, ground_truth.trajectories() / validation_period),
             .values = {},
             .failures = {}};
    truth.values.resize(truth.frames * truth.states * truth.trajectories);
    inputs.resize(dynamics.system().inputs() * truth.trajectories);
    const GroundTruth::Reader read = ground_truth.reader(1);
    const Buffer<double> start(dynamics.device(), dynamics.system().inputs(), 1);
    for (Index i = 0; i < truth.trajectories; ++i) {
      const std::vector<double> states =
          download(dynamics.device(), read((i + 1) * validation_period - 1, start.view()));
      download(dynamics.device(), Matrix<double>{inputs.data() + i, start.view().rows, 1, truth.trajectories},
               start.view());
      for (Index row = 0; row < truth.frames * truth.states; ++row) {
        truth.values[row * truth.trajectories + i] =
            states[std::min(row / truth.states * timeline.save_every, timeline.steps) * truth.states +
                   row % truth.states];
      }
    }
  }
  Timeline elapsed = timeline;
  elapsed.start = 0;
  return {.precision = config.precision,
          .trajectories = truth.trajectories,
          .times = elapsed.times(),
          .mse = error_curve(trace(dynamics, model.corrected(), config.precision, timeline, inputs), truth)};
}

/// `banded` is null, or the network whose band the layers are added to.
Training train_layers(const Dynamics& dynamics, const Config& config, const GroundTruth& ground_truth,
                      const Network* banded, const TrainOptions& options, const Reporter& reporter) {
  const TrainPlan plan = plan_training(config, ground_truth, reporter);
  const std::string settings = settings_of(config, plan, options);
  const std::optional<Checkpoint> stored = load_checkpoint(settings, options, reporter);
  std::vector<KernelKey> kernels = {
      {.kind = JobKind::features, .scheme = config.solver.scheme, .precision = Precision::float64}};
  if (options.data == nullptr) kernels.push_back(first_kernel(config.train.target, Precision::float64));
  dynamics.prepare_all(kernels);
  Training training;
  training.optimizer = plan.name();
  with_precision(plan.precision, [&]<class Real>(Real /*tag*/) {
    Dataset<Real> data = build_dataset<Real>(
        dynamics, config, ground_truth, plan.per_trajectory,
        options.from != nullptr ? options.from->replay_set : std::vector<double>{}, banded, reporter);
    Network& network = data.network;
    Checkpoint checkpoint{.settings = settings, .statistics = network.features.scale, .state = {}};
    checkpoint.statistics.insert(checkpoint.statistics.end(), network.outputs.scale.begin(),
                                 network.outputs.scale.end());
    FitState& state = checkpoint.state;
    const auto start = plan.fit == Fit::levenberg_marquardt ? smooth_parameters : initial_parameters;
    state.parameters = options.from != nullptr ? carry_over(*options.from, network, config.seed)
                                               : start(network.shape, config.seed);
    if (stored) {
      require_same_samples(*stored, checkpoint, shown(options.checkpoint));
      state = stored->state;
      reporter.note(fmt::format("resuming after step {}", state.step));
    }
    training.samples = data.split.training.count();
    reporter.note(fmt::format("fitting {} weights to {} samples by {}",
                              network.shape.offset(network.shape.depth() + 1), training.samples,
                              training.optimizer));
    const Stopwatch fitting;
    try {
      fit(dynamics.device(), config, plan, data, state,
          Checkpointer(config, options, checkpoint, reporter).monitor());
    } catch (const FitError& error) {
      throw RunError(error.what());
    }
    training.fit_seconds = fitting.seconds();
    network.parameters = state.best;
    training.history = state.history;
    training.model = {.system = config.system,
                      .solver = config.solver,
                      .target = config.train.target,
                      .corrector = config.corrector,
                      .network = network,
                      .validation_loss = state.best_loss,
                      .measured = {},
                      .replay_set = data.replay_set};
  });
  return training;
}

}  // namespace

Training train(const Dynamics& dynamics, const Config& configured, const TrainOptions& options) {
  if (configured.corrector.span == Span::run) return train_run(dynamics, configured, options);
  const Config config = as_begun(configured, options);
  const Stopwatch clock;
  const Reporter reporter = options.quiet ? dynamics.reporter().quieted() : dynamics.reporter();
  if (options.from != nullptr) require_same_network(*options.from, config);
  const GroundTruth ground_truth(dynamics, config, options.data);
  const bool banded = config.corrector.skip == Skip::banded;
  Training training;
  if (banded) training = train_band(dynamics, config, ground_truth, options, reporter);
  if (!banded || !config.corrector.hidden.empty()) {
    training = train_layers(dynamics, config, ground_truth, banded ? &training.model.network : nullptr,
                            options, reporter);
  }
  if (options.measure)
    training.model.measured = measure(dynamics, config, options.data, ground_truth, training.model);
  training.seconds = clock.seconds();
  return training;
}

}  // namespace neurvec::detail

#include <algorithm>
#include <cmath>

#include <neurvec/host/evaluate/evaluate.hpp>
#include <neurvec/host/solver/source.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

/// What a solver is timed on: for a step corrector the end states only.
SimulateSettings timed_saves(const Config& config) {
  if (config.corrector.span == Span::run) return config.simulate;
  return {.start = config.simulate.start, .duration = config.evaluate.duration};
}

/// Fixed steps cannot meet listed times, and your own equations may have come with no step.
Method usable(const Method& method, const Timeline& timeline, double rtol) {
  return method.adaptive() || (method.step > 0 && timeline.listed.empty()) ? method : Method::automatic(rtol);
}

/// The baseline is chosen on the first thousand trajectories, against the corrector's error on the same ones.
void find_best_plain(const Dynamics& dynamics, const Config& config, const TrainedModel& model,
                     const std::vector<double>& inputs, const Trace& truth, Evaluation& evaluation) {
  const Index count = std::min<Index>(truth.trajectories, 1000);
  const std::vector<double> ends(truth.last().data, truth.last().data + truth.states * truth.trajectories);
  const SimulateSettings times = timed_saves(config);
  const TestEnsemble ensemble{.dynamics = dynamics,
                              .precision = config.precision,
                              .times = times,
                              .interval = common_interval(times),
                              .inputs = resized(inputs, dynamics.system().inputs(), count),
                              .truth = {.frames = 1,
                                        .states = truth.states,
                                        .trajectories = count,
                                        .values = resized(ends, truth.states, count),
                                        .failures = {}},
                              .timed_with_saves = true};
  const Method& fine = evaluation.fine.method;
  const double most_work = !fine.adaptive() ? 2 * fine.work()
                           : model.run      ? 1e6 / times.duration
                                            : 200 * config.solver.work();
  const Baselines baselines = find_baselines(ensemble, ensemble.error_of(model.corrected()), most_work);
  evaluation.best_plain_is_as_accurate = !baselines.reached.empty();
  evaluation.best_plain = baselines.reached.empty() ? baselines.closest : baselines.reached.front();
}

}  // namespace

Timeline evaluation_timeline(const Config& config) {
  if (config.corrector.span == Span::run) {
    Timeline timeline = run_timeline(config.simulate, Method::automatic(reference_rtol));
    if (config.evaluate.trajectories * config.simulated().outputs() * timeline.frames() > (Index{1} << 27))
      fail_input("evaluate.trajectories is past the limit of 2^27 saved values. Use fewer");
    return timeline;
  }
  config.require_correctable();
  // Two traces are in memory at a time.
  const Index affordable = (Index{1} << 25) / (config.evaluate.trajectories * config.system.dimension());
  const double duration = Config::require_duration(config.evaluate.duration, "evaluate");
  for (const Method* const method : {&config.evaluate.fine, &config.evaluate.reference}) {
    if (!method->adaptive()) make_timeline(0, duration, method->substep());
  }
  if (config.evaluate.trajectories * config.system.dimension() > (Index{1} << 27))
    fail_input("evaluate.trajectories is past the limit of 2^27 values at a time. Use fewer");
  return sampled_timeline(config.simulate.start, duration, config.solver.step,
                          std::clamp<Index>(affordable, 1, 200));
}

Evaluation evaluate(const Dynamics& dynamics, const Config& config, const TrainedModel& model,
                    const EvaluateOptions& options) {
  if (model.run && !model.run->has_frames)
    fail_input(
        "the model gives only the summaries. The audit of `simulate --summaries` measures their errors");
  const Timeline timeline = evaluation_timeline(config);
  EvaluateSettings settings = config.evaluate;
  settings.fine = usable(settings.fine, timeline, std::max(1e-9, least_rtol(config.precision)));
  settings.reference = usable(settings.reference, timeline, reference_rtol);
  const std::vector<double> inputs =
      Source(config, Stream::evaluation, settings.trajectories).all(dynamics.device());
  dynamics.reporter().note(fmt::format("evaluating on {} unseen initial states", settings.trajectories));
  std::vector<KernelKey> kernels = {first_kernel(settings.reference, Precision::float64),
                                    first_kernel(config.solver, config.precision)};
  const bool has_energy = config.system.has_energy() && !dynamics.system().hybrid();
  if (has_energy) kernels.push_back({JobKind::energy, Scheme::euler, Precision::float64});
  dynamics.prepare_all(kernels);
  const Trace truth = accurate_trace(dynamics, settings.reference, timeline, inputs);
  for (const Failure& failure : truth.failures) {
    fail_run(
        "reference trajectory {} blew up at t = {}, so there is nothing to compare with. Narrow the initial "
        "states, or shorten evaluate.duration",
        failure.trajectory, decimal(failure.time));
  }
  std::vector<Timed> timers;
  const auto score = [&](const Solver& solver, const Method& label) {
    const Trace result = trace(dynamics, solver, config.precision, timeline, inputs);
    timers.emplace_back(
        Timer(dynamics, solver, config.precision, run_timeline(timed_saves(config), solver.method), inputs));
    return Score{
        .method = label,
        .mse = error_curve(result, truth),
        .energy_drift = has_energy ? energy_drift(dynamics, result, timeline, inputs) : std::vector<double>{},
        .failed = std::ssize(result.failures)};
  };
  const Method fine = settings.fine.spanning(timeline.step);
  Evaluation evaluation{.precision = config.precision,
                        .trajectories = settings.trajectories,
                        .reference = settings.reference,
                        .times = timeline.times(),
                        .coarse = score({config.solver}, config.solver),
                        .fine = score({fine}, fine.adaptive() ? fine : Method{fine.scheme, fine.substep()}),
                        .corrected = score(model.corrected(), config.solver),
                        .best_plain = {},
                        .of_run = model.run.has_value()};
  if (options.find_baseline && timeline.duration > 0 && std::isfinite(evaluation.corrected.mse.back()))
    find_best_plain(dynamics, config, model, inputs, truth, evaluation);
  std::optional<PlainChoice>& baseline = evaluation.best_plain;
  if (baseline) {
    const Timeline own = run_timeline(timed_saves(config), baseline->method);
    baseline->error = mean_squared_error(
        trace(dynamics, {baseline->method}, config.precision, own, inputs).last(), truth.last());
    timers.emplace_back(Timer(dynamics, Solver{baseline->method}, config.precision, own, inputs));
  }
  const std::vector<double> seconds = best_times(timers, options.timing_budget);
  evaluation.coarse.seconds = seconds[0];
  evaluation.fine.seconds = seconds[1];
  evaluation.corrected.seconds = seconds[2];
  if (baseline) baseline->seconds = seconds[3];
  return evaluation;
}

}  // namespace neurvec::detail

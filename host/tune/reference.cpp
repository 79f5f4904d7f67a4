#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include <neurvec/host/solver/source.hpp>
#include <neurvec/host/support/reporter.hpp>
#include <neurvec/host/support/text.hpp>
#include <neurvec/host/tune/reference.hpp>

namespace neurvec::detail {
namespace {

constexpr Index compared_frames = 16;

/// The configured solver's limits on steps hold for every adaptive solve. Its tolerances are what is sought.
Method adaptive_like(const Method& solver, double rtol) {
  return {
      .scheme = Scheme::automatic, .rtol = rtol, .max_step = solver.max_step, .max_steps = solver.max_steps};
}

/// The next more accurate method, if there is one.
std::optional<Method> tighter(Method method) {
  if (method.adaptive() ? method.rtol <= least_rtol(Precision::float64) : method.substeps >= (1 << 16))
    return std::nullopt;
  if (method.adaptive()) {
    method.rtol = method.rtol > 2e-13 ? method.rtol / 100 : least_rtol(Precision::float64);
  } else {
    method.substeps *= 2;
  }
  return method;
}

/// The saved times that a goal looks at. A relative error needs them all, or an even sample of them.
SimulateSettings judged_times(const Config& config) {
  SimulateSettings times = config.simulate;
  const Timeline thin = run_timeline(times, Method::automatic(reference_rtol)).thinned(2 * compared_frames);
  const bool all = config.tolerance.relative > 0;
  times.times = all ? thin.listed : std::vector<double>{};
  times.save_every = all && times.save_every > 0 ? static_cast<double>(thin.save_every) * thin.step : 0;
  return times;
}

}  // namespace

Reference find_reference(const Dynamics& dynamics, const Config& config, double seconds) {
  const Goal goal{config.tolerance};
  const double duration = config.simulate.duration;
  Timeline timeline =
      sampled_timeline(config.simulate.start, duration, duration / compared_frames, compared_frames);
  timeline.backward = config.simulate.backward;
  const std::vector<double> inputs = Source(config, Stream::tuning, 256).all(dynamics.device());
  Method method = config.system.spectral()
                      ? Method{.scheme = schemes_for(config.system).front(), .step = timeline.step}
                      : adaptive_like(config.solver, 1e-7);
  Trace finest = trace(dynamics, {method}, Precision::float64, timeline, inputs);
  const auto found = [&](const std::string& obstacle) -> Reference {
    if (!method.adaptive())
      return {.method = {method.scheme, method.substep()}, .obstacle = obstacle, .work = method.work()};
    return {.method = method,
            .obstacle = obstacle,
            .work = finest.steps.work(method) / (static_cast<double>(finest.trajectories) * duration)};
  };
  const Stopwatch clock;
  std::vector<double> gaps;
  // Once a run is finite and its error has stopped falling three times over, only rounding is left.
  for (int stalls = 0; stalls < 3 && (gaps.empty() || 2 * clock.seconds() < seconds);) {
    const std::optional<Method> next = tighter(method);
    if (!next || (method.adaptive() && !finest.failures.empty())) break;
    method = *next;
    const Trace coarser =
        std::exchange(finest, trace(dynamics, {method}, Precision::float64, timeline, inputs));
    const std::vector<double> previous = std::exchange(gaps, goal.curve(coarser, finest));
    if (gaps.back() <= 1e-4 * goal.limit()) return found("");
    const bool stalled =
        !previous.empty() && gaps[1] < 1e-6 * gaps.back() + 1e-24 && gaps[1] > previous[1] / 4;
    if (stalled && gaps.back() <= 0.05 * goal.limit()) return found("");
    stalls += stalled ? 1 : 0;
  }
  const std::string tightest = found("").method.text();
  if (!finest.failures.empty()) {
    const Failure& failure = finest.failures[0];
    if (failure.cause == Status::out_of_steps) {
      return found(
          fmt::format("trajectories use up max_steps (one at t = {}) under {}. Raise solver.max_steps, or "
                      "shorten the duration",
                      decimal(failure.time), tightest));
    }
    return found(
        fmt::format("trajectories blow up (one at t = {}) even under {} in float64. The solutions may be "
                    "unbounded: narrow the initial states or shorten the duration",
                    decimal(failure.time), tightest));
  }
  const auto lost =
      std::find_if(gaps.begin(), gaps.end(), [&](double gap) { return !(gap <= 0.05 * goal.limit()); });
  if (lost == gaps.end()) return found("");
  const std::string seen = fmt::format("even in float64, {} and the next looser solve end apart by {}",
                                       tightest, goal.text(gaps.back()));
  if (gaps.back() < 1e-22) return found(seen + ". The tolerance is below float64 rounding: raise it");
  return found(
      fmt::format("{}, and part before t = {}. The system is chaotic or not smooth, so that "
                  "rounding alone outgrows the tolerance: shorten the duration, "
                  "raise the tolerance, or compare ensembles by --stats",
                  seen, decimal(timeline.time(lost - gaps.begin()))));
}

Problem make_problem(const Dynamics& dynamics, const Config& config, const Method& reference, Stream stream,
                     Index trajectories) {
  const SimulateSettings times = judged_times(config);
  std::vector<double> inputs = Source(config, stream, trajectories).all(dynamics.device());
  Trace truth =
      accurate_trace(dynamics, reference, run_timeline(times, Method::automatic(reference_rtol)), inputs);
  return {.dynamics = dynamics,
          .precision = config.precision,
          .times = times,
          .interval = common_interval(config.simulate),
          .inputs = std::move(inputs),
          .truth = std::move(truth),
          .goal = {config.tolerance},
          .adaptive = adaptive_like(config.solver, 0)};
}

}  // namespace neurvec::detail

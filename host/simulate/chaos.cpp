#include <algorithm>
#include <array>
#include <cmath>

#include <neurvec/host/simulate/chaos.hpp>
#include <neurvec/host/support/numbers.hpp>
#include <neurvec/kernels/functions.hpp>
#include <neurvec/kernels/moments.hpp>

namespace neurvec::detail {
namespace {

/// The relative difference between twins at the start, which is also about their tolerance.
constexpr double nudge = 1e-11;
/// Their distance passes these in about equal times if it grows exponentially.
constexpr std::array distances = {1e-8, 3e-6, 1e-3};
constexpr double max_time_ratio = 8;
constexpr int least_turns = 4;
constexpr Index twin_frames = 512;
/// A run's statistics are compared over this many parts of each trajectory, and may differ by this share of a
/// state's spread, or by this many standard errors.
constexpr Index batches = 8;
constexpr double max_bias = 0.05;
constexpr double max_standard_errors = 6;

/// It saves the states, and locates every switch.
const Dynamics& of_states(const Run& run, const Method& accurate) {
  return accurate.adaptive() ? run.dynamics.of_states().locating() : run.dynamics.of_states();
}

/// The greatest relative distance of a pair of twins, up to each frame.
std::vector<double> distance_curve(const Comparison& twins, Index column) {
  const Trace& truth = twins.truth;
  std::vector<double> sizes(truth.states);
  std::vector<double> curve;
  for (Index frame = 0; frame < truth.frames; ++frame) {
    for (Index state = 0; state < truth.states; ++state)
      sizes[state] = raise_to(sizes[state], std::abs(truth.frame(frame)[state][column]));
    // A state that is mere rounding beside the others has no relative distance.
    const double least = 1e-4 * std::ranges::max(sizes);
    double distance = curve.empty() ? 0 : curve.back();
    for (Index state = 0; state < truth.states; ++state)
      distance = raise_to(
          distance, std::abs(twins.result.frame(frame)[state][column] - truth.frame(frame)[state][column]) /
                        std::max(least, sizes[state]));
    curve.push_back(distance);
  }
  return curve;
}

/// The most turning points that any state has between two frames.
int count_turns(const Trace& trace, Index column, Index first, Index last) {
  int most = 0;
  for (Index state = 0; state < trace.states; ++state) {
    const auto at = [&](Index frame) { return trace.frame(frame)[state][column]; };
    const auto move = [&](Index frame) {
      const double change = at(frame + 1) - at(frame);
      return std::abs(change) > 1e-6 * std::abs(at(frame)) ? sign_of(change) : 0;
    };
    int turns = 0;
    for (Index frame = first; frame + 1 < last; ++frame) turns += move(frame) * move(frame + 1) < 0 ? 1 : 0;
    most = std::max(most, turns);
  }
  return most;
}

/// The frames at which a pair passes each of `distances`; the count of frames for one that it never does.
std::array<Index, 3> passing_frames(const std::vector<double>& curve) {
  std::array<Index, 3> frames = {};
  for (std::size_t i = 0; i < frames.size(); ++i)
    frames[i] = std::ranges::lower_bound(curve, distances[i]) - curve.begin();
  return frames;
}

bool parts_chaotically(const Trace& trace, Index column, const std::array<Index, 3>& frames) {
  const auto early = static_cast<double>(frames[1] - frames[0]);
  const auto late = static_cast<double>(frames[2] - frames[1]);
  return frames[2] < trace.frames && early < max_time_ratio * late && late < max_time_ratio * early &&
         count_turns(trace, column, frames[0], frames[2]) >= least_turns;
}

}  // namespace

Timeline dense_timeline(const Timeline& run, const Method& method, double duration, Index frames) {
  const double step = method.adaptive() ? duration / static_cast<double>(frames) : method.step;
  Timeline dense = sampled_timeline(run.start, duration, std::max(step, 1e-300), frames);
  dense.backward = run.backward;
  return dense;
}

Comparison twin_solves(const Dynamics& dynamics, const Comparison& comparison, const Timeline& timeline) {
  Comparison twins{.timeline = timeline,
                   .picked = comparison.picked,
                   .inputs = comparison.inputs,
                   .accurate = comparison.accurate};
  Method& tight = twins.accurate;
  if (tight.adaptive()) {
    tight.rtol = std::min(tight.rtol, nudge);
    tight.max_steps *= 8;
  }
  twins.truth = sample_truth(dynamics, tight, timeline, twins.inputs);
  for (Index i = 0; i < dynamics.system().dimension() * twins.count(); ++i)
    twins.inputs[i] *= 1 + nudge * std::cos(static_cast<double>(i));
  tight.rtol /= 2;
  twins.result = sample_truth(dynamics, tight, timeline, twins.inputs);
  return twins;
}

Sensitivity sensitivity_of(const Run& run, const Comparison& comparison) {
  const Dynamics& dynamics = of_states(run, comparison.accurate);
  const Index frames = std::clamp<Index>(
      (Index{1} << 20) / (dynamics.system().dimension() * comparison.count()), 64, twin_frames);
  Sensitivity sensitivity;
  // Twins that part early in a long run are looked at again, more closely.
  for (double duration = run.timeline.duration; true;) {
    const Timeline timeline = dense_timeline(run.timeline, comparison.accurate, duration, frames);
    const Comparison twins = twin_solves(dynamics, comparison, timeline);
    std::vector<Index> partings;
    std::vector<Index> chaotic;
    for (Index column = 0; column < twins.count(); ++column) {
      const std::vector<double> curve = distance_curve(twins, column);
      const std::array<Index, 3> passing = passing_frames(curve);
      sensitivity.amplification = std::max(sensitivity.amplification, finite_or_zero(curve.back() / nudge));
      partings.push_back(passing[2]);
      if (parts_chaotically(twins.truth, column, passing)) chaotic.push_back(passing[2]);
    }
    std::ranges::sort(partings);
    const Index middle = partings[(partings.size() - 1) / 2];
    if (8 * middle < timeline.frames() && timeline.frames() > frames / 2 &&
        duration > 1e-6 * run.timeline.duration) {
      duration = 3 * std::abs(timeline.elapsed(std::max<Index>(1, middle)));
      continue;
    }
    if (2 * std::ssize(chaotic) >= twins.count())
      sensitivity.parting_time = timeline.time(std::ranges::min(chaotic));
    return sensitivity;
  }
}

bool has_mean_beyond(const std::vector<double>& values, double limit) {
  Moments moments;
  for (const double value : values) moments = merge(moments, {.count = 1, .mean = value});
  const double standard_error = moments.deviation() / std::sqrt(moments.count - 1);
  return !(std::abs(moments.mean) <= std::max(limit, max_standard_errors * standard_error));
}

bool has_right_statistics(const Run& run, const Comparison& comparison) {
  // A corrector for the whole run has no states to give between its frames.
  if (run.solver.run != nullptr) return true;
  const Method& own = run.solver.method;
  const Dynamics& dynamics = of_states(run, comparison.accurate);
  const Timeline timeline = dense_timeline(run.timeline, own, run.timeline.duration, twin_frames);
  if (timeline.frames() <= batches) return true;
  const Trace truth = sample_truth(dynamics, comparison.accurate, timeline, comparison.inputs);
  const Trace result = trace(run.dynamics.system().locates ? dynamics : run.dynamics.of_states(), run.solver,
                             run.precision, timeline, comparison.inputs);
  for (Index state = 0; state < truth.states; ++state) {
    std::array<std::vector<double>, 2> gaps;
    RootMeanSquare spread;
    for (Index column = 0; column < truth.trajectories; ++column) {
      for (Index batch = 0; batch < batches; ++batch) {
        const auto moments_of = [&](const Trace& trace) {
          Moments moments;
          for (Index frame = batch * truth.frames / batches; frame < (batch + 1) * truth.frames / batches;
               ++frame)
            moments = merge(moments, {.count = 1, .mean = trace.frame(frame)[state][column]});
          return moments;
        };
        const Moments exact = moments_of(truth);
        const Moments found = moments_of(result);
        if (!std::isfinite(exact.squares)) continue;
        spread.add(std::max(exact.deviation(), 1e-3 * std::abs(exact.mean)));
        gaps[0].push_back(found.mean - exact.mean);
        gaps[1].push_back(found.deviation() - exact.deviation());
      }
    }
    if (std::ssize(gaps[0]) < batches) continue;
    if (has_mean_beyond(gaps[0], max_bias * spread.value()) ||
        has_mean_beyond(gaps[1], max_bias * spread.value()))
      return false;
  }
  return true;
}

}  // namespace neurvec::detail

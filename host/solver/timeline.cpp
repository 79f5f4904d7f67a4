#include <algorithm>
#include <charconv>
#include <cmath>

#include <neurvec/host/solver/timeline.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

/// Allows for the rounding in decimal input such as 0.3 / 0.1.
bool is_whole(double ratio) {
  return std::round(ratio) >= 1 && std::abs(ratio - std::round(ratio)) <= 1e-13 * ratio;
}

double tidied(double time) {
  const std::string text = fmt::format("{:.15g}", time);
  std::from_chars(text.data(), text.data() + text.size(), time);
  return time;
}

}  // namespace

double Timeline::time_after(Index done) const {
  return done == 0 ? start : tidied(start + direction() * tidied(static_cast<double>(done) * step));
}

double Timeline::time(Index frame) const {
  if (!listed.empty()) return listed[frame];
  if (frame + 1 < frames()) return time_after(frame * save_every);
  return start == 0 ? direction() * duration : tidied(start + direction() * duration);
}

double Timeline::elapsed(Index frame) const {
  if (!listed.empty()) return listed[frame] - start;
  return direction() * (frame + 1 < frames() ? static_cast<double>(frame * save_every) * step : duration);
}

std::vector<double> Timeline::all_elapsed() const {
  std::vector<double> all(frames());
  for (Index frame = 0; frame < frames(); ++frame) all[frame] = elapsed(frame);
  return all;
}

Timeline Timeline::thinned(Index most) const {
  const Index every = (frames() + most - 1) / most;
  Timeline thin = *this;
  if (listed.empty()) thin.save_every *= every;
  thin.listed.clear();
  for (Index frame = (frames() - 1) % every; frame < std::ssize(listed); frame += every)
    thin.listed.push_back(listed[frame]);
  // The last finite time is the least that such a run lasts.
  if (endless() && every > 1) thin.listed.insert(thin.listed.end() - 1, listed.end()[-2]);
  return thin;
}

std::vector<double> Timeline::times() const {
  std::vector<double> all(frames());
  for (Index frame = 0; frame < frames(); ++frame) all[frame] = time(frame);
  return all;
}

Timeline make_timeline(double start, double duration, double step, double save_every) {
  const double ratio = duration / step;
  if (!(ratio <= static_cast<double>(max_steps))) {
    fail_input(
        "a duration of {} at step {} is {:.3g} steps, more than the limit of 1e12. Use a larger step or a "
        "shorter duration",
        decimal(duration), decimal(step), ratio);
  }
  Timeline timeline{.start = start, .duration = duration, .step = step};
  timeline.steps = static_cast<Index>(is_whole(ratio) ? std::round(ratio) : std::floor(ratio));
  timeline.remainder = is_whole(ratio) ? 0 : duration - static_cast<double>(timeline.steps) * step;
  timeline.save_every = timeline.steps + 1;
  if (const double interval = save_every / step; save_every > 0 && save_every < duration) {
    if (!is_whole(interval)) {
      const double below = std::max(1.0, std::floor(interval));
      fail_input(
          "simulate.save_every is {}, which is not a multiple of the step {}. The nearest valid values are "
          "{} and {}",
          decimal(save_every), decimal(step), decimal(below * step), decimal((below + 1) * step));
    }
    timeline.save_every = std::llround(interval);
  }
  if (timeline.frames() > max_frames)
    fail_input("this would save {} times, more than the limit of {}. Save less often", timeline.frames(),
               max_frames);
  return timeline;
}

Timeline ends_timeline(double start, double duration, const Method& method) {
  return run_timeline({.start = start, .duration = std::abs(duration), .backward = duration < 0}, method);
}

Timeline run_timeline(const SimulateSettings& settings, const Method& method) {
  const double duration = Config::require_duration(settings.duration, "simulate");
  double step = method.step;
  if (method.adaptive()) {
    step = settings.save_every > 0 && settings.save_every < duration ? settings.save_every
                                                                     : std::max(duration, 1e-300);
    if (!(duration / step < static_cast<double>(max_frames)))
      fail_input("this would save {:.3g} times, more than the limit of {}. Save less often", duration / step,
                 max_frames);
  }
  Timeline timeline = make_timeline(settings.start, duration, step, settings.save_every);
  timeline.backward = settings.backward;
  timeline.listed = settings.times;
  for (Index frame = 0; !method.adaptive() && frame + 1 < std::ssize(timeline.listed); ++frame) {
    const double steps = std::abs(timeline.elapsed(frame)) / step;
    // The subtraction from the start has rounded too.
    if (std::abs(steps - std::round(steps)) <= 1e-13 * steps + 4e-16 * std::abs(settings.start) / step)
      continue;
    fail_input(
        "simulate.times has {}, which steps of {} from {} miss. Give solver.rtol in place of solver.step, "
        "which can save at any time",
        decimal(timeline.time(frame)), decimal(step), decimal(settings.start));
  }
  return timeline;
}

Timeline sampled_timeline(double start, double duration, double step, Index frames) {
  Timeline timeline = make_timeline(start, duration, step);
  timeline.save_every = std::max<Index>(1, (timeline.steps + frames - 1) / frames);
  return timeline;
}

}  // namespace neurvec::detail

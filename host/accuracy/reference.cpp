#include <fmt/core.h>
#include <algorithm>
#include <utility>

#include <neurvec/host/accuracy/goal.hpp>
#include <neurvec/host/accuracy/reference.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

constexpr int max_reference_substeps = 1 << 16;
/// The scaled error that a reference may have: an error of a fiftieth of the tolerance. If rounding keeps it
/// above that, a quarter will do.
constexpr double max_reference_error = 4e-4;
constexpr double max_rounding_error = 0.05;

/// False if nothing is more accurate.
bool tighten(Method& method, double factor) {
  const double least = least_rtol(Precision::float64);
  if (method.adaptive() ? method.rtol <= least : method.substeps >= max_reference_substeps) return false;
  if (method.adaptive()) {
    method.rtol = std::max(least, method.rtol / factor);
  } else {
    method.substeps *= 2;
  }
  return true;
}

/// The outputs' sizes, with 0 for those that are tiny and have not two digits alike, which it marks `noisy`.
std::vector<double> sizes_above_noise(const Trace& looser, const Trace& tighter, std::vector<bool>& noisy) {
  std::vector<double> sizes = nonzero_sizes(tighter);
  const double largest = *std::max_element(sizes.begin(), sizes.begin() + tighter.states);
  for (Index output = 0; output < tighter.states; ++output) {
    if (sizes[output] > 1e-9 * largest) continue;
    std::vector<double> alone(sizes.size());
    alone[output] = sizes[output];
    const ErrorNorm digits({.relative = 1e-2}, alone, tighter, {.frames = true});
    noisy[output] =
        digits.bound(looser, tighter, tighter.trajectories) * static_cast<double>(tighter.states) > 1;
    if (noisy[output]) sizes[output] = 0;
  }
  return sizes;
}

std::string failure_obstacle(const Failure& failure, const Method& method) {
  if (failure.cause == Status::out_of_steps) {
    return fmt::format(
        "trajectories use up max_steps (one at t = {}) under {}. Raise solver.max_steps, or shorten the "
        "duration",
        decimal(failure.time), method.text());
  }
  return fmt::format(
      "trajectories blow up (one at t = {}) even under {} in float64. The solutions may be unbounded: narrow "
      "the initial states or shorten the duration",
      decimal(failure.time), method.text());
}

/// `gaps` are those between the last two solves, at each frame.
std::string rounding_obstacle(const Goal& goal, const std::vector<double>& gaps, const Timeline& timeline,
                              const Method& method) {
  const auto lost =
      std::ranges::find_if(gaps, [&](double gap) { return !(gap <= max_rounding_error * goal.limit()); });
  if (lost == gaps.end()) return "";
  const std::string seen = fmt::format("even in float64, {} and the next looser solve end apart by {}",
                                       method.text(), goal.text(gaps.back()));
  if (gaps.back() < 1e-22) return seen + ". The tolerance is below float64 rounding: raise it";
  return fmt::format(
      "{}, and part before t = {}. The system is chaotic or not smooth, so that rounding alone outgrows the "
      "tolerance: shorten the duration, raise the tolerance, or compare ensembles by --stats",
      seen, decimal(timeline.time(lost - gaps.begin())));
}

}  // namespace

Reference ReferenceSearch::run(const Dynamics& dynamics, const Timeline& timeline,
                               const std::vector<double>& inputs) const {
  const Stopwatch clock;
  const Goal goal{tolerance};
  const auto solve = [&](const Method& by) {
    return trace(dynamics, {by}, Precision::float64, timeline, inputs);
  };
  Method method = first;
  Trace tighter = solve(method);
  Reference reference{.tightest = method,
                      .sufficient = method,
                      .stiff = 4 * tighter.steps.stiff > tighter.steps.accepted,
                      .noisy = std::vector<bool>(tighter.states)};
  std::vector<double> gaps;
  bool agree = false;
  for (int stalls = 0;
       !agree && stalls < 3 && (gaps.empty() || 2 * clock.seconds() < seconds) && tighten(method, factor);) {
    const Trace looser = std::exchange(tighter, solve(method));
    const std::vector<double> sizes = sizes_above_noise(looser, tighter, reference.noisy);
    const auto agree_in = [&](Measured measured) {
      return ErrorNorm(tolerance, sizes, tighter, measured).bound(looser, tighter, tighter.trajectories) <=
             max_reference_error;
    };
    // Two fixed steps that both blow up may both be too long. Some summaries, such as the time of a flat
    // peak, never settle.
    agree = (method.adaptive() || tighter.failures.empty()) &&
            agree_in({.frames = true, .every_frame = true}) &&
            (agree_in({.summaries = true}) || reference.tightest.rtol < 1e-10);
    reference.tightest = method.adaptive() ? method : Method{method.scheme, method.substep()};
    if (!agree) reference.sufficient = reference.tightest;
    // Halving a fixed step has no end of its own. Once the first frame's gap stops falling, it is rounding.
    const std::vector<double> previous = std::exchange(gaps, goal.curve(looser, tighter));
    if (!method.adaptive() && previous.size() > 1 && gaps[1] < 1e-6 * gaps.back() + 1e-24 &&
        gaps[1] > previous[1] / 4)
      stalls += gaps.back() <= max_rounding_error * goal.limit() ? 3 : 1;
  }
  reference.work = tighter.mean_work(method, timeline.duration) / timeline.duration;
  if (!tighter.failures.empty()) {
    reference.obstacle = failure_obstacle(tighter.failures[0], reference.tightest);
  } else if (!agree) {
    reference.obstacle = rounding_obstacle(goal, gaps, timeline, reference.tightest);
  }
  return reference;
}

}  // namespace neurvec::detail

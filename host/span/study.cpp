#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

#include <neurvec/host/solver/run_corrector.hpp>
#include <neurvec/host/span/study.hpp>
#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail {
namespace {

constexpr Index drawn_trajectories = Index{1} << 24;
/// The trajectories on which the reference is tightened.
constexpr Index reference_sample = 32;
/// The miss that the reference may have: an error of a fiftieth of the tolerance.
constexpr double reference_miss = 4e-4;

}  // namespace

Supply::Supply(const Config& config, Stream stream, const Source* run)
    : source_(run != nullptr && !run->given().empty() ? *run : Source(config, stream, drawn_trajectories)),
      lane_(stream == Stream::training ? 0 : (stream == Stream::tuning ? 2 : 3)),
      lanes_(stream == Stream::training ? 2 : 1),
      leap_(static_cast<Index>(static_cast<double>(source_.trajectories()) / (std::numbers::phi + 1))) {
  while (std::gcd(leap_, source_.trajectories()) != 1) ++leap_;
}

std::vector<double> Supply::inputs(Device& device, std::vector<Index> numbers) const {
  for (Index& number : numbers) {
    const Index own = number % size();
    number = (own / lanes_ * 4 + lane_ + own % lanes_) * leap_ % source_.trajectories();
  }
  return source_.pick(device, numbers);
}

std::vector<double> Supply::inputs(Device& device, Index first, Index count) const {
  std::vector<Index> numbers(count);
  std::iota(numbers.begin(), numbers.end(), first);
  return inputs(device, std::move(numbers));
}

Study::Study(const Dynamics& dynamics, const Config& config, const Source* run, Index trials)
    : dynamics_(dynamics),
      config_(config),
      run_(run),
      timeline_(run_timeline(config.simulate, config.solver)) {
  const System& system = dynamics.system();
  has_all_times_ =
      timeline_.frames() * system.outputs() + std::ssize(system.readout.summaries) <= max_run_rows;
  if (!has_all_times_)
    timeline_ = timeline_.thinned(std::clamp<Index>(max_run_rows / system.outputs(), 2, 64));
  trial_.inputs = supply(Stream::tuning).inputs(dynamics.device(), 0, trials);
  std::vector<bool> noisy(system.outputs());
  choose_reference(resized(trial_.inputs, system.inputs(), std::min(trials, reference_sample)), noisy);
  trial_.truth = truth_of(trial_.inputs);
  sizes_ = sizes_of(trial_.truth);
  for (std::size_t output = 0; output < noisy.size(); ++output) sizes_[output] *= noisy[output] ? 0 : 1;
}

/// Tightens it until the next tighter one agrees. Marks the outputs that are mere rounding.
void Study::choose_reference(const std::vector<double>& inputs, std::vector<bool>& noisy) {
  const Method& solver = config_.solver;
  const double least = least_rtol(Precision::float64);
  reference_ = Method::automatic(std::clamp(config_.tolerance.relative / 100, 30 * least, 1e-7));
  if (config_.tolerance.relative == 0) reference_.rtol = 1e-9;
  reference_.max_steps = 8 * solver.max_steps;
  reference_.max_step = solver.max_step;
  // An input that is brief must not fall between the stages.
  if (solver.max_step == 0 && dynamics_.system().equations.use_time)
    reference_.max_step = timeline_.duration / 100;
  Trace looser = truth_of(inputs);
  stiff_ = 4 * looser.steps.stiff > looser.steps.accepted;
  while (reference_.rtol > least) {
    Method next = reference_;
    next.rtol = std::max(least, next.rtol / 30);
    Trace tighter = accurate_trace(dynamics_, next, timeline_, inputs);
    std::vector<double> sizes = sizes_of(tighter);
    const double largest = *std::max_element(sizes.begin(), sizes.begin() + tighter.states);
    for (Index output = 0; output < tighter.states; ++output) {
      if (sizes[output] > 1e-9 * largest) continue;
      std::vector<double> alone(sizes.size());
      alone[output] = sizes[output];
      const Yardstick digits({.relative = 1e-2}, alone, tighter, {.frames = true});
      noisy[output] =
          digits.bound(looser, tighter, tighter.trajectories) * static_cast<double>(tighter.states) > 1;
      if (noisy[output]) sizes[output] = 0;
    }
    const auto gap = [&](Measured measured) {
      return Yardstick(config_.tolerance, sizes, tighter, measured)
          .bound(looser, tighter, tighter.trajectories);
    };
    // Some summaries, such as the time of a flat peak, never settle.
    if (gap({.frames = true, .every_frame = true}) <= reference_miss &&
        (gap({.summaries = true}) <= reference_miss || reference_.rtol < 1e-10))
      break;
    looser = std::move(tighter);
    reference_.rtol = next.rtol;
  }
  const Method& given = config_.train.target;
  if (run_ == nullptr && config_.train.target_given && (given.adaptive() || timeline_.listed.empty()))
    reference_ = given;
}

Specimens Study::fresh(Index count) {
  Specimens specimens{supply(Stream::confirmation).inputs(dynamics_.device(), confirmed_, count), {}};
  specimens.truth = truth_of(specimens.inputs);
  confirmed_ += count;
  return specimens;
}

Trace Study::truth_of(const std::vector<double>& inputs) const {
  return accurate_trace(dynamics_, reference_, timeline_, inputs);
}

Trace Study::solve(const Solver& solver, const std::vector<double>& inputs) const {
  return trace(dynamics_, solver, config_.precision, timeline_, inputs);
}

std::vector<double> Study::seconds_of(const std::vector<Solver>& solvers) const {
  // A GPU must be full for its time to say anything.
  const DeviceFacts& facts = dynamics_.device().facts();
  const Index count = std::max(trial_.truth.trajectories, facts.gpu ? facts.saturating_trajectories : 0);
  const std::vector<double> inputs = resized(trial_.inputs, dynamics_.system().inputs(), count);
  std::vector<Timed> timers;
  timers.reserve(solvers.size());
  for (const Solver& solver : solvers)
    timers.emplace_back(Timer(dynamics_, solver, config_.precision, timeline_, inputs));
  std::vector<double> seconds(solvers.size(), infinity);
  const Stopwatch clock;
  for (int round = 0; round < 2 || (round < 6 && clock.seconds() < 0.03); ++round) {
    for (std::size_t i = 0; i < timers.size(); ++i)
      seconds[i] = std::min(seconds[i], timers[i]() / static_cast<double>(count));
  }
  return seconds;
}

}  // namespace neurvec::detail

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

#include <neurvec/host/accuracy/reference.hpp>
#include <neurvec/host/accuracy/study.hpp>
#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail {
namespace {

constexpr Index drawn_trajectories = Index{1} << 24;
/// The trajectories on which the reference is tightened.
constexpr Index reference_sample = 32;

Reference reference_for(const Dynamics& dynamics, const Config& config, const Timeline& timeline,
                        const std::vector<double>& inputs) {
  const double relative = config.tolerance.relative;
  Method first = Method::automatic(
      relative > 0 ? std::clamp(relative / 100, 30 * least_rtol(Precision::float64), 1e-7) : 1e-9);
  first.max_steps = 8 * config.solver.max_steps;
  first.max_step = config.solver.max_step;
  // An input that is brief must not fall between the stages.
  if (first.max_step == 0 && dynamics.system().equations.use_time) first.max_step = timeline.duration / 100;
  return ReferenceSearch{.tolerance = config.tolerance, .first = first, .factor = 30}.run(dynamics, timeline,
                                                                                          inputs);
}

}  // namespace

Sampler::Sampler(const Config& config, Stream stream, const Source* run)
    : source_(run != nullptr && !run->given().empty() ? *run : Source(config, stream, drawn_trajectories)),
      lane_(stream == Stream::training ? 0 : (stream == Stream::tuning ? 2 : 3)),
      lanes_(stream == Stream::training ? 2 : 1),
      leap_(static_cast<Index>(static_cast<double>(source_.trajectories()) / (std::numbers::phi + 1))) {
  while (std::gcd(leap_, source_.trajectories()) != 1) ++leap_;
}

std::vector<double> Sampler::inputs(Device& device, std::vector<Index> numbers) const {
  for (Index& number : numbers) {
    const Index own = number % size();
    number = (own / lanes_ * 4 + lane_ + own % lanes_) * leap_ % source_.trajectories();
  }
  return source_.pick(device, numbers);
}

std::vector<double> Sampler::inputs(Device& device, Index first, Index count) const {
  std::vector<Index> numbers(count);
  std::iota(numbers.begin(), numbers.end(), first);
  return inputs(device, std::move(numbers));
}

Study::Study(const Dynamics& dynamics, const Config& config, const Source* run, Index trials, Index max_rows)
    : dynamics_(dynamics),
      config_(config),
      run_(run),
      timeline_(run_timeline(config.simulate, config.solver)) {
  const System& system = dynamics.system();
  has_all_times_ = timeline_.frames() * system.outputs() + std::ssize(system.readout.summaries) <= max_rows;
  if (!has_all_times_) timeline_ = timeline_.thinned(std::clamp<Index>(max_rows / system.outputs(), 2, 64));
  trial_.inputs = sampler(Stream::tuning).inputs(dynamics.device(), 0, trials);
  const Reference found =
      reference_for(dynamics, config, timeline_,
                    resized(trial_.inputs, system.inputs(), std::min(trials, reference_sample)));
  const Method& target = config.train.target;
  const bool given =
      run == nullptr && config.train.target_given && (target.adaptive() || timeline_.listed.empty());
  reference_ = given ? target : found.sufficient;
  stiff_ = found.stiff;
  trial_.truth = truth_of(trial_.inputs);
  sizes_ = nonzero_sizes(trial_.truth);
  for (int output = 0; output < system.outputs(); ++output) sizes_[output] *= found.noisy[output] ? 0 : 1;
}

SolvedSample Study::fresh(Index count) {
  SolvedSample sample{sampler(Stream::confirmation).inputs(dynamics_.device(), confirmed_, count), {}};
  sample.truth = truth_of(sample.inputs);
  confirmed_ += count;
  return sample;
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

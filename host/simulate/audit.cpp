#include <algorithm>
#include <cmath>
#include <numeric>
#include <set>

#include <neurvec/host/problem/records.hpp>
#include <neurvec/host/simulate/audit.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/numbers.hpp>
#include <neurvec/kernels/cpu/philox.hpp>

namespace neurvec::detail {
namespace {

constexpr Index fair_sample = 32;
constexpr Index max_sample = 2048;
/// Beside a sample, up to half as many suspects are solved, and at least this many.
constexpr Index least_suspects = 16;
/// Evaluations times states: a few hundredths of a second.
constexpr double trifling_work = 3e7;

/// The values of one trace of the sample, and the most of the saved times that it has.
constexpr Index max_values = Index{1} << 22;
constexpr Index max_audited_frames = 256;

/// Up to this many evaluations in a step, a model's fixed target costs no more than an adaptive solve.
constexpr double cheap_target_work = 48;

/// Floyd's algorithm.
std::vector<Index> choose(Index count, Index total, unsigned long long seed) {
  CpuPhilox generator({.seed = seed, .stream = Stream::audit, .index = 0});
  std::set<Index> chosen;
  for (Index top = total - count; top < total; ++top) {
    if (!chosen.insert(next_below(generator, top + 1)).second) chosen.insert(top);
  }
  return {chosen.begin(), chosen.end()};
}

/// The worst that was recorded up to this time. Past the record, a phase error's square grows as t^4.
double recorded_error(const MeasuredError& measured, double duration) {
  double worst = 0;
  for (std::size_t i = 0; i < measured.times.size() && (i < 2 || measured.times[i - 1] < duration); ++i)
    worst = std::max(worst, measured.mse[i]);
  return worst * std::pow(std::max(1.0, duration / measured.times.back()), 4);
}

/// What a corrector for the whole run costs a trajectory, in evaluations of small equations.
double corrector_work(const RunCorrector* corrector) {
  return corrector == nullptr
             ? 0
             : 2.0 * corrector->widest() + 16.0 * static_cast<double>(corrector->base.ends.size());
}

/// How many trajectories the audit can afford, if they cost what those of `first` did. A run too small to
/// afford a fair sample still gets one, if that takes no time to speak of. Work is counted and not timed, so
/// that the same run audits the same trajectories.
Index affordable_sample(const Run& run, const Comparison& first) {
  const double own =
      (first.result.mean_work(run.solver.method, first.timeline.duration) + corrector_work(run.solver.run)) /
      (run.precision == Precision::float32 ? 2 : 1);
  const double each = own + first.truth.mean_work(first.accurate, first.timeline.duration) + 1;
  const Index total = run.source.trajectories();
  const auto affordable =
      static_cast<Index>(0.02 * static_cast<double>(total) * own / each) - first.truth.trajectories;
  const Index room = max_values / (first.truth.frames * first.truth.states);
  const bool trifling = fair_sample * each * run.dynamics.system().dimension() <= trifling_work;
  return std::min({std::max(affordable / least_sample * least_sample, trifling ? fair_sample : 0), room,
                   max_sample, total});
}

/// Whether the run's own steps show that a fair sample is trifling, with no first solve to measure it.
bool is_plainly_cheap(const Run& run, const StepCounts& steps) {
  if (steps.accepted == 0 || run.solver.corrected() || run.dynamics.system().outputs() > 100) return false;
  const double each = work_of(steps, run.solver.method) / static_cast<double>(run.source.trajectories());
  return 30 * fair_sample * each * run.dynamics.system().dimension() <= trifling_work;
}

bool has_failed(const Trace& trace, Index trajectory) {
  return std::any_of(trace.failures.begin(), trace.failures.end(),
                     [&](const Failure& failure) { return failure.trajectory == trajectory; });
}

/// The record may be from the other precision, so this one's rounding is allowed for. It says nothing of
/// outputs.
double expected_error(const Run& run, const TrainedModel& model, const Comparison& comparison) {
  if (model.run || model.measured.times.size() < 2 || run.dynamics.system().readout.given() ||
      run.dynamics.system().sensitivities)
    return 0;
  const double rounding =
      run.precision == Precision::float32 ? Limits<float>::epsilon : Limits<double>::epsilon;
  const Index values = comparison.truth.states * comparison.truth.trajectories;
  const double* const initial = comparison.inputs.data();
  const double magnitude =
      std::inner_product(initial, initial + values, initial, 0.0) / static_cast<double>(values);
  return recorded_error(model.measured, run.timeline.duration) +
         static_cast<double>(run.timeline.steps + 1) * rounding * rounding * magnitude;
}

/// Makes an adaptive solver at least a thousand times as tight as an adaptive run, in every tolerance.
void tighten_past(const Method& own, Method& accurate) {
  constexpr double factor = 1000;
  accurate.rtol = std::min(accurate.rtol, std::max(own.rtol / factor, 2e-15));
  if (own.atol == 0 && own.state_atols.empty()) return;
  accurate.atol = own.atol / factor;
  accurate.state_atols = own.state_atols;
  for (StateAtol& given : accurate.state_atols) given.atol /= factor;
}

/// Before it is set beside the run's own tolerances and steps.
Method usual_judge(const Run& run, const Config& config, const TrainedModel* model) {
  const Method& own = run.solver.method;
  const System& system = run.dynamics.system();
  if (model != nullptr && !model->run) {
    Method target = model->accurate();
    if (system.spectral() ||
        (!target.adaptive() && !system.equations.bend && target.work() * own.step <= cheap_target_work))
      return target;
  } else if (const Method& reference = config.evaluate.reference; config.evaluate.reference_given) {
    // Fixed steps cannot meet the times that an adaptive run may list.
    if (reference.adaptive() || !own.adaptive() || run.timeline.listed.empty()) return reference;
  }
  if (system.spectral()) return {.scheme = own.scheme, .step = own.substep() / 2};
  // Nothing bounds the error of fixed steps from below but their precision.
  const double rtol = own.adaptive() ? 1e-7 : (run.precision == Precision::float32 ? 1e-10 : reference_rtol);
  Method accurate = Method::automatic(rtol);
  if (model != nullptr && model->run && model->target.adaptive())
    accurate.rtol = std::min(rtol, model->target.rtol);
  if (facts_of(own.scheme).stiff) accurate.scheme = own.scheme;
  return accurate;
}

}  // namespace

Method audit_method(const Run& run, const Config& config, const TrainedModel* model) {
  const Method& own = run.solver.method;
  Method accurate = usual_judge(run, config, model);
  if (!accurate.adaptive()) return accurate;
  accurate.strict = true;
  if (own.adaptive()) tighten_past(own, accurate);
  // What is brief must not fall between the stages of both. Those of Dop853 are as close as a fixed run's
  // steps.
  const bool on_grid = !own.adaptive() && run.dynamics.system().equations.use_time;
  const auto& records = run.dynamics.system().records;
  const bool open_ended = run.timeline.endless() || (records && records->run_ins);
  const double usual = on_grid ? 4 * own.substep() : run.timeline.duration / 100;
  for (const double limit : {open_ended ? 0 : usual, own.max_step}) {
    if (limit > 0) accurate.max_step = std::min(limit, accurate.max_step > 0 ? accurate.max_step : infinity);
  }
  return accurate;
}

Audit audit(const Run& run, const Method& accurate, const TrainedModel* model, unsigned long long seed,
            const Outcome& outcome) {
  const Index states = run.dynamics.system().outputs();
  const Index total = run.source.trajectories();
  const Index least = std::min(total, is_plainly_cheap(run, outcome.steps) ? fair_sample : least_sample);
  const Index frames = std::clamp<Index>(max_values / (least * states), 2, max_audited_frames);
  Timeline timeline = run.timeline.thinned(frames);
  if (const auto& records = run.dynamics.system().records)
    timeline.observations = std::min(records->most_observations, frames);
  Comparison sample = compare(run, accurate, timeline, choose(least, total, seed));
  if (const Index more = affordable_sample(run, sample); more > least)
    sample = compare(run, accurate, timeline, choose(more, total, seed));
  std::vector<double> sizes = output_sizes(sample.truth);
  sizes.resize(states);
  std::vector<Index> suspects =
      outcome.extremes.suspects(sizes, std::max(least_suspects, sample.count() / 2));
  std::erase_if(suspects, [&](Index suspect) { return std::ranges::binary_search(sample.picked, suspect); });
  std::ranges::sort(suspects);
  const Comparison all =
      suspects.empty() ? sample : sample.joined(compare(run, accurate, timeline, suspects));

  const Trace& result = sample.result;
  const Trace& truth = sample.truth;
  Audit audit{.accurate = accurate, .suspects = std::ssize(suspects)};
  for (Index i = 0; i < truth.trajectories; ++i) {
    if (has_failed(truth, i)) continue;
    ++audit.trajectories;
    audit.mse += mean_squared_error(result.last().column_range(i, 1), truth.last().column_range(i, 1));
  }
  audit.mse = audit.trajectories > 0 ? audit.mse / static_cast<double>(audit.trajectories) : infinity;
  for (Failure failure : all.truth.failures) {
    if (has_failed(all.result, failure.trajectory)) continue;
    failure.trajectory = all.picked[failure.trajectory];
    audit.unconfirmed.push_back(failure);
  }
  audit.diagnosis = diagnose(run, sample, all);
  if (model != nullptr) audit.expected = expected_error(run, *model, sample);
  return audit;
}

bool fail_regardless(const Run& run, const Method& accurate, const std::vector<Failure>& failures) {
  std::vector<Index> picked;
  for (const Failure& failure : failures) {
    if (picked.size() < 8) picked.push_back(failure.trajectory);
  }
  const Trace truth = sample_truth(run.dynamics, limited(accurate, run.solver.method, 0),
                                   run.timeline.thinned(1), run.source.pick(run.dynamics.device(), picked));
  return std::count_if(truth.failures.begin(), truth.failures.end(), [](const Failure& failure) {
           return failure.cause != Status::out_of_steps;
         }) == truth.trajectories;
}

}  // namespace neurvec::detail

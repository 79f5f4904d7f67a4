#include <algorithm>
#include <cmath>
#include <numeric>
#include <set>

#include <neurvec/host/simulate/audit.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/numbers.hpp>
#include <neurvec/kernels/cpu/philox.hpp>

namespace neurvec::detail {
namespace {

/// The first solve, which measures what a trajectory costs, fills the lanes of one pack.
constexpr Index least_sample = 8;
constexpr Index fair_sample = 32;
constexpr Index max_sample = 2048;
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

/// Where the accurate solver cannot get on, it must give up after a small multiple of the run's own work.
Method limited(Method accurate, const Method& own, double run_work) {
  const double most = own.adaptive() ? 8 * static_cast<double>(own.max_steps) : 1e12;
  if (accurate.adaptive()) accurate.max_steps = 100000 + static_cast<Index>(std::min(4 * run_work, most));
  return accurate;
}

/// An output may rightly be no finite number, as the logarithm of a dose not yet given is. Where both solvers
/// find that, there is nothing to measure.
void clear_agreed_gaps(Trace& result, Trace& truth) {
  for (std::size_t i = 0; i < truth.values.size(); ++i) {
    if (!std::isfinite(truth.values[i]) && is_same_value(result.values[i], truth.values[i]))
      result.values[i] = truth.values[i] = 0;
  }
}

/// Its summaries then stand in for its frames.
bool gives_summaries_only(const Run& run) {
  return run.solver.run != nullptr && !run.solver.run->has_frames;
}

/// A sample is too small to fill a GPU, whose single threads are slow, and most of all in float64.
Trace sample_truth(const Run& run, const Method& accurate, const Timeline& timeline,
                   const std::vector<double>& inputs) {
  const Index count = std::ssize(inputs) / run.dynamics.system().inputs();
  if (const Dynamics* const cpu =
          run.dynamics.quicker_on_cpu(first_kernel(accurate, Precision::float64), count)) {
    try {
      return accurate_trace(*cpu, accurate, timeline, inputs);
    } catch (const RunError& error) {
      run.dynamics.reporter().note(fmt::format("the audit stays on the GPU, since {}", error.what()));
    }
  }
  return accurate_trace(run.dynamics, accurate, timeline, inputs);
}

Comparison compare(const Run& run, const Method& accurate, const Timeline& timeline,
                   const std::vector<Index>& picked) {
  Comparison comparison{.timeline = timeline, .inputs = run.source.pick(run.dynamics.device(), picked)};
  comparison.result = trace(run.dynamics, run.solver, run.precision, timeline, comparison.inputs);
  comparison.accurate =
      limited(accurate, run.solver.method, comparison.result.mean_work(run.solver.method, timeline.duration));
  comparison.truth = sample_truth(run, comparison.accurate, timeline, comparison.inputs);
  if (gives_summaries_only(run)) {
    for (Trace* const either : {&comparison.result, &comparison.truth}) {
      either->frames = 1;
      either->states = std::ssize(run.dynamics.system().readout.summaries);
      either->values = either->summaries;
    }
  }
  if (gives_summaries_only(run) || !run.dynamics.system().readout.outputs.empty())
    clear_agreed_gaps(comparison.result, comparison.truth);
  return comparison;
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
      static_cast<Index>(0.025 * static_cast<double>(total) * own / each) - first.truth.trajectories;
  const Index room = max_values / (first.truth.frames * first.truth.states);
  const bool trifling = fair_sample * each * run.dynamics.system().dimension() <= trifling_work;
  return std::min({std::max(affordable / least_sample * least_sample, trifling ? fair_sample : 0), room,
                   max_sample, total});
}

/// Whether the run's own steps show that a fair sample is trifling, with no first solve to measure it.
bool is_plainly_cheap(const Run& run, const StepCounts& steps) {
  if (steps.accepted == 0 || run.solver.corrected() || run.dynamics.system().outputs() > 100) return false;
  const double each = steps.work(run.solver.method) / static_cast<double>(run.source.trajectories());
  return 30 * fair_sample * each * run.dynamics.system().dimension() <= trifling_work;
}

bool has_failed(const Trace& trace, Index trajectory) {
  return std::any_of(trace.failures.begin(), trace.failures.end(),
                     [&](const Failure& failure) { return failure.trajectory == trajectory; });
}

SummaryError summary_error(const Summary& summary, Index row, const Trace& result, const Trace& truth) {
  double errors = 0;
  double sizes = 0;
  double unmatched = 0;
  double count = 0;
  for (Index i = 0; i < truth.trajectories; ++i) {
    if (has_failed(result, i) || has_failed(truth, i)) continue;
    const double found = result.summaries[row * truth.trajectories + i];
    const double exact = truth.summaries[row * truth.trajectories + i];
    ++count;
    if (std::isfinite(found) && std::isfinite(exact)) {
      errors = std::hypot(errors, found - exact);
      sizes = std::hypot(sizes, exact);
    } else if (!is_same_value(found, exact)) {
      ++unmatched;
    }
  }
  if (count == 0) return {.name = summary.name, .relative_error = infinity, .wrong = false};
  const double error =
      std::hypot(errors == 0 ? 0 : errors / (sizes > 0 ? sizes : errors), std::sqrt(unmatched / count));
  const bool of_time = summary.kind == Summary::Kind::argmax || summary.kind == Summary::Kind::argmin;
  const bool near_zero = !summary.of_event() && sizes < 0.03 * errors;
  return {.name = summary.name,
          .relative_error = error,
          .wrong = !(error <= plainly_wrong) && !of_time && !near_zero};
}

/// The record may be from the other precision, so this one's rounding is allowed for. It says nothing of
/// outputs.
double expected_error(const Run& run, const TrainedModel& model, const Comparison& comparison) {
  if (model.run || model.measured.times.size() < 2 || run.dynamics.system().readout.given()) return 0;
  const double rounding =
      run.precision == Precision::float32 ? Limits<float>::epsilon : Limits<double>::epsilon;
  const Index values = comparison.truth.states * comparison.truth.trajectories;
  const double* const initial = comparison.inputs.data();
  const double magnitude =
      std::inner_product(initial, initial + values, initial, 0.0) / static_cast<double>(values);
  return recorded_error(model.measured, run.timeline.duration) +
         static_cast<double>(run.timeline.steps + 1) * rounding * rounding * magnitude;
}

}  // namespace

Method audit_method(const Run& run, const Config& config, const TrainedModel* model) {
  const Method& own = run.solver.method;
  const System& system = run.dynamics.system();
  if (model != nullptr && !model->run) {
    Method target = model->accurate();
    if (system.spectral() || (!target.adaptive() && target.work() * own.step <= cheap_target_work))
      return target;
  } else if (const Method& reference = config.evaluate.reference; config.evaluate.reference_given) {
    // Fixed steps cannot meet the times that an adaptive run may list.
    if (reference.adaptive() || !own.adaptive() || run.timeline.listed.empty()) return reference;
  }
  if (system.spectral()) return {.scheme = own.scheme, .step = own.substep() / 2};
  // Nothing bounds the error of fixed steps from below but their precision.
  const double rtol = own.adaptive()                        ? std::clamp(own.rtol / 1000, 2e-15, 1e-7)
                      : run.precision == Precision::float32 ? 1e-10
                                                            : reference_rtol;
  Method accurate = Method::automatic(rtol);
  if (model != nullptr && model->run && model->target.adaptive())
    accurate.rtol = std::min(rtol, model->target.rtol);
  if (facts_of(own.scheme).stiff) accurate.scheme = own.scheme;
  // An input that is brief must not fall between the stages. Those of Dop853 are then as close as the run's
  // steps.
  if (system.equations.use_time)
    accurate.max_step = own.adaptive() ? run.timeline.duration / 100 : 4 * own.substep();
  if (own.max_step > 0)
    accurate.max_step = std::min(own.max_step, accurate.max_step > 0 ? accurate.max_step : infinity);
  return accurate;
}

Audit audit(const Run& run, const Method& accurate, const TrainedModel* model, unsigned long long seed,
            const StepCounts& steps) {
  const Index states = run.dynamics.system().outputs();
  const Index total = run.source.trajectories();
  const Index least = std::min(total, is_plainly_cheap(run, steps) ? fair_sample : least_sample);
  const Timeline timeline =
      run.timeline.thinned(std::clamp<Index>(max_values / (least * states), 2, max_audited_frames));
  std::vector<Index> picked = choose(least, total, seed);
  Comparison comparison = compare(run, accurate, timeline, picked);
  if (const Index more = affordable_sample(run, comparison); more > least) {
    picked = choose(more, total, seed);
    comparison = compare(run, accurate, timeline, picked);
  }
  const Trace& result = comparison.result;
  const Trace& truth = comparison.truth;
  Audit audit{accurate};
  for (Index i = 0; i < truth.trajectories; ++i) {
    if (has_failed(truth, i)) continue;
    ++audit.trajectories;
    audit.mse += mean_squared_error(result.last().column_range(i, 1), truth.last().column_range(i, 1));
  }
  audit.mse = audit.trajectories > 0 ? audit.mse / static_cast<double>(audit.trajectories) : infinity;
  for (Failure failure : truth.failures) {
    if (has_failed(result, failure.trajectory)) continue;
    failure.trajectory = picked[failure.trajectory];
    audit.unconfirmed.push_back(failure);
  }
  for (const Summary& summary : run.dynamics.system().readout.summaries)
    audit.summaries.push_back(summary_error(summary, std::ssize(audit.summaries), result, truth));
  if (gives_summaries_only(run)) {
    audit.diagnosis.relative_error = relative_error(survivors(result, truth), survivors(truth, result));
  } else {
    audit.diagnosis = diagnose(run, comparison);
  }
  if (model != nullptr) audit.expected = expected_error(run, *model, comparison);
  return audit;
}

bool fail_regardless(const Run& run, const Method& accurate, const std::vector<Failure>& failures) {
  std::vector<Index> picked;
  for (const Failure& failure : failures) {
    if (picked.size() < 8) picked.push_back(failure.trajectory);
  }
  const Trace truth = sample_truth(run, limited(accurate, run.solver.method, 0), run.timeline.thinned(1),
                                   run.source.pick(run.dynamics.device(), picked));
  return std::count_if(truth.failures.begin(), truth.failures.end(), [](const Failure& failure) {
           return failure.cause != Status::out_of_steps;
         }) == truth.trajectories;
}

}  // namespace neurvec::detail

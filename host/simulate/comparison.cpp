#include <algorithm>
#include <cmath>

#include <neurvec/host/model/run_corrector.hpp>
#include <neurvec/host/simulate/comparison.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail {
namespace {

/// An output may rightly be no finite number, as the logarithm of a dose not yet given is. Where both solvers
/// find that, there is nothing to measure.
void clear_agreed_gaps(Trace& result, Trace& truth) {
  for (std::size_t i = 0; i < truth.values.size(); ++i) {
    if (!std::isfinite(truth.values[i]) && is_same_value(result.values[i], truth.values[i]))
      result.values[i] = truth.values[i] = 0;
  }
}

/// The run has reported the derivatives that it takes not to exist. A tighter solve may still tell a near
/// miss from a graze.
void clear_undefined(const System& system, Trace& result, Trace& truth) {
  for (Index i = 0; i < std::ssize(truth.values); ++i) {
    if (i / truth.trajectories % truth.states >= system.own_outputs() && std::isnan(result.values[i]))
      result.values[i] = truth.values[i] = 0;
  }
  for (auto i = system.readout.summaries.size() * truth.trajectories; i < truth.summaries.size(); ++i) {
    if (std::isnan(result.summaries[i])) truth.summaries[i] = result.summaries[i];
  }
}

/// The root mean square of each direction's value over a sample, or 1 if that is 0.
std::vector<double> direction_sizes(const System& system, const Comparison& sample, double start) {
  const Sensitivities& wanted = *system.sensitivities;
  const std::vector<int> varying = system.varying();
  std::vector<double> states(system.dimension());
  std::vector<double> parameters(system.parameters.size());
  std::ranges::transform(system.parameters, parameters.begin(),
                         [](const Parameter& each) { return each.value.first; });
  std::vector<RootMeanSquare> sizes(wanted.directions.size());
  std::vector<double> values;
  for (Index i = 0; i < sample.count(); ++i) {
    Index row = 0;
    for (double& state : states) state = sample.inputs[row++ * sample.count() + i];
    for (const int parameter : varying) parameters[parameter] = sample.inputs[row++ * sample.count() + i];
    wanted.graph.evaluate(states, parameters, start, values);
    for (std::size_t d = 0; d < sizes.size(); ++d) sizes[d].add(values[wanted.directions[d].value]);
  }
  std::vector<double> found(sizes.size());
  std::ranges::transform(sizes, found.begin(),
                         [](const RootMeanSquare& size) { return size.value() > 0 ? size.value() : 1; });
  return found;
}

/// Of a matrix of `count` columns.
std::vector<double> columns_of(const std::vector<double>& values, Index count,
                               const std::vector<Index>& columns) {
  std::vector<double> kept;
  for (Index row = 0; row < std::ssize(values) / count; ++row) {
    for (const Index column : columns) kept.push_back(values[row * count + column]);
  }
  return kept;
}

Trace part_of(const Trace& trace, const std::vector<Index>& columns) {
  Trace part{.frames = trace.frames,
             .states = trace.states,
             .trajectories = std::ssize(columns),
             .values = columns_of(trace.values, trace.trajectories, columns),
             .failures = {},
             .summaries = columns_of(trace.summaries, trace.trajectories, columns),
             .has_start = trace.has_start};
  for (Failure failure : trace.failures) {
    failure.trajectory = std::ranges::find(columns, failure.trajectory) - columns.begin();
    if (failure.trajectory < part.trajectories) part.failures.push_back(failure);
  }
  return part;
}

std::vector<double> side_by_side(const std::vector<double>& left, Index left_count,
                                 const std::vector<double>& right, Index right_count) {
  std::vector<double> both;
  for (Index row = 0; row < std::ssize(left) / left_count; ++row) {
    both.insert(both.end(), left.begin() + row * left_count, left.begin() + (row + 1) * left_count);
    both.insert(both.end(), right.begin() + row * right_count, right.begin() + (row + 1) * right_count);
  }
  return both;
}

void append(Trace& trace, const Trace& other) {
  trace.values = side_by_side(trace.values, trace.trajectories, other.values, other.trajectories);
  trace.summaries = side_by_side(trace.summaries, trace.trajectories, other.summaries, other.trajectories);
  for (const Failure& failure : other.failures)
    trace.failures.emplace_back(failure).trajectory += trace.trajectories;
  trace.trajectories += other.trajectories;
}

/// To follow a siphon far down may take a strict solve all its steps, where the rounding of other states
/// stirs it. Those trajectories are solved again with the default depth.
void retry_at_usual_depth(const Dynamics& dynamics, Comparison& comparison) {
  Trace& truth = comparison.truth;
  const auto is_exhausted = [](const Failure& failure) { return failure.cause == Status::out_of_steps; };
  std::vector<Index> columns;
  for (const Failure& failure : truth.failures) {
    if (is_exhausted(failure)) columns.push_back(failure.trajectory);
  }
  if (columns.empty()) return;
  Method usual = comparison.accurate;
  usual.strict = false;
  const Trace again = sample_truth(dynamics, usual, comparison.timeline, comparison.part(columns).inputs);
  const auto put = [&](const std::vector<double>& from, std::vector<double>& to) {
    for (Index i = 0; i < std::ssize(from); ++i)
      to[i / again.trajectories * truth.trajectories + columns[i % again.trajectories]] = from[i];
  };
  put(again.values, truth.values);
  put(again.summaries, truth.summaries);
  std::erase_if(truth.failures, is_exhausted);
  for (Failure failure : again.failures) {
    failure.trajectory = columns[failure.trajectory];
    truth.failures.push_back(failure);
  }
}

}  // namespace

std::vector<bool> Comparison::finished() const {
  std::vector<bool> marks(count(), true);
  for (const Trace* const either : {&result, &truth}) {
    for (const Failure& failure : either->failures) marks[failure.trajectory] = false;
  }
  return marks;
}

Comparison Comparison::part(const std::vector<Index>& columns) const {
  Comparison kept{.timeline = timeline,
                  .picked = {},
                  .inputs = columns_of(inputs, count(), columns),
                  .result = part_of(result, columns),
                  .accurate = accurate,
                  .truth = part_of(truth, columns)};
  for (const Index column : columns) kept.picked.push_back(picked[column]);
  return kept;
}

Comparison Comparison::joined(const Comparison& other) const {
  Comparison both = *this;
  both.inputs = side_by_side(inputs, count(), other.inputs, other.count());
  both.picked.insert(both.picked.end(), other.picked.begin(), other.picked.end());
  append(both.result, other.result);
  append(both.truth, other.truth);
  return both;
}

Comparison::Deviation Comparison::deviation(Index quantity, Index column) const {
  const bool output = quantity < truth.states;
  const Index first = output ? truth.first_later_frame() : truth.frames;
  const Index end = output ? truth.frames : first + 1;
  RootMeanSquare error;
  RootMeanSquare size;
  for (Index frame = first; frame < end; ++frame) {
    const Index row = frame * truth.states + (output ? quantity : quantity - truth.states);
    const double exact = truth.row(row)[column];
    const double found = result.row(row)[column];
    error.add(is_same_value(found, exact) ? 0 : or_infinity(std::abs(found - exact)));
    if (std::isfinite(exact)) size.add(exact);
  }
  return {error.value(), size.value()};
}

std::vector<double> least_derivative_sizes(const Run& run, const Comparison& sample) {
  std::vector<double> least(sample.quantities());
  const System& system = run.dynamics.system();
  if (!system.sensitivities) return least;
  const std::vector<double> scales = direction_sizes(system, sample, run.timeline.start);
  const Method& method = run.solver.method;
  const double share = std::clamp(method.adaptive() && !run.solver.corrected() ? 1000 * method.rtol : 1e-3,
                                  run.precision == Precision::float32 ? 1e-3 : 1e-8, 0.1);
  const auto size_of_quantity = [&](Index quantity) {
    RootMeanSquare size;
    for (Index i = 0; i < sample.count(); ++i) size.add(sample.deviation(quantity, i).size);
    return size.value();
  };
  const auto fill = [&](Index first, Index own, Index end) {
    for (Index i = 0; i < own; ++i) {
      const double size = share * size_of_quantity(first + i);
      for (Index d = 0, row = first + own + i; row < end; ++d, row += own) least[row] = size / scales[d];
    }
  };
  const Index outputs = sample.truth.states;
  const auto summaries = std::ssize(system.readout.summaries);
  gives_summaries_only(run) ? fill(0, summaries, outputs) : fill(0, system.own_outputs(), outputs);
  if (!system.sensitivities->cotangents) {
    fill(outputs, summaries, sample.quantities());
    return least;
  }
  // A weighted sum is as large as its terms, if their signs are by chance.
  const Cotangents& cotangents = *system.sensitivities->cotangents;
  double squares = std::numeric_limits<double>::min();
  const auto add_terms = [&](std::span<const double> weights, Index first, Index own) {
    for (Index i = 0; i < own && !weights.empty(); ++i) {
      const double size = size_of_quantity(first + i);
      for (const Index trajectory : sample.picked) {
        for (Index place = trajectory % cotangents.trajectories * own + i; place < std::ssize(weights);
             place += cotangents.trajectories * own)
          squares += weights[place] * size * weights[place] * size / static_cast<double>(sample.count());
      }
    }
  };
  add_terms(cotangents.outputs, 0, system.own_outputs());
  add_terms(cotangents.summaries, outputs, summaries);
  for (Index d = 0; d < std::ssize(scales); ++d)
    least[outputs + summaries + d] = share * std::sqrt(squares) / scales[d];
  return least;
}

bool gives_summaries_only(const Run& run) {
  return run.solver.run != nullptr && !run.solver.run->has_frames;
}

Method limited(Method accurate, const Method& own, double run_work) {
  const double most = own.adaptive() ? 8 * static_cast<double>(own.max_steps) : 1e12;
  if (accurate.adaptive()) accurate.max_steps = 100000 + static_cast<Index>(std::min(4 * run_work, most));
  return accurate;
}

Trace sample_truth(const Dynamics& dynamics, const Method& accurate, const Timeline& timeline,
                   const std::vector<double>& inputs) {
  const Dynamics& located = accurate.adaptive() ? dynamics.locating() : dynamics;
  const Index count = std::ssize(inputs) / located.system().inputs();
  if (const Dynamics* const cpu = located.quicker_on_cpu(first_kernel(accurate, Precision::float64), count)) {
    try {
      return accurate_trace(*cpu, accurate, timeline, inputs);
    } catch (const RunError& error) {
      located.reporter().note(fmt::format("the audit stays on the GPU, since {}", error.what()));
    }
  }
  return accurate_trace(located, accurate, timeline, inputs);
}

Comparison compare(const Run& run, const Method& accurate, const Timeline& timeline,
                   const std::vector<Index>& picked) {
  Comparison comparison{
      .timeline = timeline, .picked = picked, .inputs = run.source.pick(run.dynamics.device(), picked)};
  comparison.result = trace(run.dynamics, run.solver, run.precision, timeline, comparison.inputs);
  comparison.accurate =
      limited(accurate, run.solver.method, comparison.result.mean_work(run.solver.method, timeline.duration));
  comparison.truth = sample_truth(run.dynamics, comparison.accurate, timeline, comparison.inputs);
  if (accurate.strict) retry_at_usual_depth(run.dynamics, comparison);
  if (run.dynamics.system().sensitivities)
    clear_undefined(run.dynamics.system(), comparison.result, comparison.truth);
  if (gives_summaries_only(run)) {
    for (Trace* const either : {&comparison.result, &comparison.truth}) {
      either->frames = 1;
      either->has_start = false;
      either->states = run.dynamics.system().summaries();
      either->values = either->summaries;
    }
  }
  if (const System& system = run.dynamics.system();
      gives_summaries_only(run) || !system.readout.outputs.empty() || system.records)
    clear_agreed_gaps(comparison.result, comparison.truth);
  return comparison;
}

}  // namespace neurvec::detail

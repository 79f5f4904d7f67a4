#include <algorithm>
#include <cmath>

#include <neurvec/host/simulate/diagnosis.hpp>
#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail {
namespace {

/// The relative change of the initial states by which sensitivity is measured: a few hundred roundings.
constexpr double nudge = 1e-13;
/// If that grows to this, float64 has few digits left to give.
constexpr double hopeless = 1e-3;
/// The trajectories of a wrong sample that are solved again.
constexpr std::size_t examined = 8;
/// A state can be mere rounding only if it is below this share of the largest.
constexpr double negligible = 1e-9;

/// For each state, the mean square over the run of its relative error.
std::vector<double> state_errors(const Trace& result, const Trace& truth) {
  const Trace kept = survivors(truth, result);
  const std::vector<double> errors = relative_error_shares(survivors(result, truth), kept);
  std::vector<double> means(truth.states);
  for (Index row = 0; row < std::ssize(errors); ++row)
    means[row % truth.states] += errors[row] * static_cast<double>(truth.states);
  return means;
}

double combined(const std::vector<double>& errors, const std::vector<bool>& left_out) {
  double sum = 0;
  for (std::size_t state = 0; state < errors.size(); ++state) sum += left_out[state] ? 0 : errors[state];
  return std::sqrt(sum / static_cast<double>(std::count(left_out.begin(), left_out.end(), false)));
}

/// The few trajectories with the largest errors, on which further solves cost little. None of them has
/// failed.
Comparison worst_of(const Comparison& all, const std::vector<double>& sizes) {
  const Index count = all.truth.trajectories;
  std::vector<std::pair<double, Index>> ranked(count);
  for (Index i = 0; i < count; ++i) ranked[i].second = i;
  for (Index row = 0; row < all.truth.frames * all.truth.states; ++row) {
    const double size = sizes[row % all.truth.states];
    for (Index i = 0; size > 0 && i < count; ++i)
      ranked[i].first += std::min(
          1.0, std::abs(all.result.values[row * count + i] - all.truth.values[row * count + i]) / size);
  }
  for (const Trace* const either : {&all.result, &all.truth}) {
    for (const Failure& failure : either->failures) ranked[failure.trajectory].first = -1;
  }
  std::erase_if(ranked, [](const auto& entry) { return entry.first < 0; });
  std::sort(ranked.rbegin(), ranked.rend());
  ranked.resize(std::min(ranked.size(), examined));
  const auto columns = [&](const std::vector<double>& values) {
    std::vector<double> kept;
    for (Index row = 0; row < std::ssize(values) / count; ++row) {
      for (const auto& entry : ranked) kept.push_back(values[row * count + entry.second]);
    }
    return kept;
  };
  const auto part = [&](const Trace& trace) {
    return Trace{.frames = trace.frames,
                 .states = trace.states,
                 .trajectories = std::ssize(ranked),
                 .values = columns(trace.values),
                 .failures = {}};
  };
  return {.timeline = all.timeline,
          .inputs = columns(all.inputs),
          .result = part(all.result),
          .accurate = all.accurate,
          .truth = part(all.truth)};
}

/// How far two of the tightest solves part, when their initial states and their steps differ in the last
/// digits.
std::vector<double> scatter(const Run& run, const Comparison& comparison) {
  Method tight = comparison.accurate;
  if (tight.adaptive()) {
    tight.rtol = reference_rtol;
    tight.max_steps *= 8;
  }
  const Trace plain = accurate_trace(run.dynamics, tight, comparison.timeline, comparison.inputs);
  std::vector<double> inputs = comparison.inputs;
  for (Index i = 0; i < run.dynamics.system().dimension() * plain.trajectories; ++i)
    inputs[i] *= 1 + nudge * std::cos(static_cast<double>(i));
  tight.rtol /= 2;
  return state_errors(accurate_trace(run.dynamics, tight, comparison.timeline, inputs), plain);
}

/// The default atol lends the size of the others to a state that starts at 0, so it does not follow one that
/// stays many orders below them, as the far tail of a front does.
bool below_default_atol(const Run& run, const Comparison& comparison, Index state, double share) {
  const Method& method = run.solver.method;
  if (!run.dynamics.system().readout.outputs.empty()) return false;
  const double* const initial = comparison.inputs.data() + state * comparison.truth.trajectories;
  return method.adaptive() && method.atol == 0 &&
         std::none_of(method.state_atols.begin(), method.state_atols.end(),
                      [&](const StateAtol& given) { return given.state == state; }) &&
         share < method.rtol * default_atol_ratio / plainly_wrong &&
         std::all_of(
             initial, initial + comparison.truth.trajectories, [](double value) { return value == 0; });
}

Cause cause_of(const Run& run, const Comparison& comparison, const std::vector<bool>& left_out) {
  if (run.precision == Precision::float32) {
    const double error = combined(state_errors(comparison.result, comparison.truth), left_out);
    const Trace doubled =
        trace(run.dynamics, run.solver, Precision::float64, comparison.timeline, comparison.inputs);
    if (combined(state_errors(doubled, comparison.truth), left_out) <=
        std::max(error / 30, std::min(error / 3, plainly_wrong)))
      return Cause::precision;
  }
  if (run.solver.corrected()) return Cause::corrector;
  return run.solver.method.adaptive() ? Cause::tolerance : Cause::step;
}

}  // namespace

Diagnosis diagnose(const Run& run, const Comparison& comparison) {
  const Trace truth = survivors(comparison.truth, comparison.result);
  if (truth.trajectories == 0) return {.relative_error = infinity};
  const std::vector<double> errors = state_errors(comparison.result, comparison.truth);
  const std::vector<double> sizes = output_sizes(truth);
  const double largest = *std::max_element(sizes.begin(), sizes.end());
  const auto wrong = [](double squared_error) { return !(squared_error <= plainly_wrong * plainly_wrong); };

  Diagnosis diagnosis;
  if (std::none_of(errors.begin(), errors.end(), wrong))
    return {.relative_error = combined(errors, std::vector<bool>(truth.states))};
  const Comparison worst = worst_of(comparison, sizes);
  std::vector<double> parting;
  std::vector<bool> left_out(truth.states);
  for (Index state = 0; state < truth.states; ++state) {
    const double share = sizes[state] / largest;
    if (!wrong(errors[state]) || !(share < 1)) continue;
    left_out[state] = below_default_atol(run, comparison, state, share);
    if (!left_out[state] && share < negligible) {
      if (parting.empty()) parting = scatter(run, worst);
      left_out[state] = wrong(parting[state]);
    }
    if (left_out[state]) diagnosis.unresolved.push_back(run.dynamics.system().output_names()[state]);
  }
  diagnosis.relative_error = combined(errors, left_out);
  if (diagnosis.relative_error <= plainly_wrong) return diagnosis;

  const double parted = combined(parting.empty() ? scatter(run, worst) : parting, left_out);
  if (std::isfinite(parted)) diagnosis.amplification = parted / nudge;
  diagnosis.cause =
      diagnosis.amplification * nudge > hopeless ? Cause::chaos : cause_of(run, worst, left_out);
  return diagnosis;
}

}  // namespace neurvec::detail

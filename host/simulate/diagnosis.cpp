#include <algorithm>
#include <cmath>
#include <numeric>

#include <neurvec/host/simulate/chaos.hpp>
#include <neurvec/host/simulate/diagnosis.hpp>
#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail {
namespace {

/// The trajectories of a wrong run that are solved again.
constexpr std::size_t examined = 8;
/// An output can be mere rounding only if it is below this share of the largest.
constexpr double negligible = 1e-9;
/// The frames in which an output's peak is looked for.
constexpr Index peak_frames = 64;

/// A derivative is judged as a last value is, but in units of at least `least_size`.
SummaryError summary_error(const Summary& summary, Index row, const Comparison& sample, double least_size) {
  const Trace& result = sample.result;
  const Trace& truth = sample.truth;
  const std::vector<bool> finished = sample.finished();
  double errors = 0;
  double sizes = 0;
  double unmatched = 0;
  double count = 0;
  for (Index i = 0; i < truth.trajectories; ++i) {
    if (!finished[i]) continue;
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
  sizes = std::max(sizes, least_size * std::sqrt(count));
  const double error = std::hypot(is_no_error(errors) ? 0 : errors / (sizes > 0 ? sizes : errors),
                                  std::sqrt(unmatched / count));
  const bool near_zero = !summary.of_event() && least_size == 0 && sizes < 0.03 * errors;
  return {.name = summary.name,
          .relative_error = error,
          .wrong = !(error <= plainly_wrong) && !summary.of_peak_time() && !near_zero};
}

/// Whether the two solvers' means of a summary differ by more than the scatter of single trajectories
/// explains.
bool is_biased(const Comparison& sample, Index row) {
  const std::vector<bool> finished = sample.finished();
  std::vector<double> gaps;
  RootMeanSquare size;
  for (Index i = 0; i < sample.count(); ++i) {
    const double exact = sample.truth.summaries[row * sample.count() + i];
    const double gap = sample.result.summaries[row * sample.count() + i] - exact;
    if (!finished[i] || !std::isfinite(gap)) continue;
    gaps.push_back(gap);
    size.add(exact);
  }
  return gaps.size() >= examined && has_mean_beyond(gaps, plainly_wrong * size.value());
}

class Diagnostician {
 public:
  Diagnostician(const Run& run, const Comparison& sample, const Comparison& all)
      : run_(run),
        system_(run.dynamics.system()),
        sample_(sample),
        all_(all),
        outputs_(sample.truth.states),
        finished_(all.finished()),
        sizes_(all.quantities()),
        least_sizes_(least_derivative_sizes(run, sample)),
        left_out_(all.quantities()) {}

  Diagnosis run() && {
    for (const std::string& name : system_.summary_names()) {
      const Index row = std::ssize(found_.summaries);
      const Summary summary =
          row < std::ssize(system_.readout.summaries)
              ? system_.readout.summaries[row]
              : Summary{.name = name, .kind = Summary::Kind::last, .text = "", .subject = 0};
      const SummaryError& error =
          found_.summaries.emplace_back(summary_error(summary, row, sample_, least_sizes_[outputs_ + row]));
      left_out_[outputs_ + row] =
          summary.of_peak_time() || (error.relative_error > plainly_wrong && !error.wrong);
      if (gives_summaries_only(run_)) left_out_[row] = left_out_[outputs_ + row];
    }
    if (std::none_of(finished_.begin(), finished_.begin() + sample_.count(), std::identity()))
      found_.relative_error = infinity;
    if (std::ranges::none_of(finished_, std::identity())) {
      found_.worst_error = infinity;
      return std::move(found_);
    }
    measure_sizes();
    measure_errors();
    if (!gives_summaries_only(run_) && !wrong_columns().empty()) {
      leave_out_unresolved();
      measure_errors();
    }
    const std::vector<Index> wrong = wrong_columns();
    if (!wrong.empty()) find_cause(all_.part(wrong));
    return std::move(found_);
  }

 private:
  /// The share of its peak below which a value's error is the atol's, and tells nothing.
  double resolution() const {
    const Method& method = run_.solver.method;
    const double rounding = run_.precision == Precision::float32 ? 1e-5 : 1e-10;
    return std::max(rounding, method.adaptive() ? 100 * default_atol_ratio * method.rtol / plainly_wrong : 0);
  }

  /// The size below which an output's error is within the atol that was given.
  double given_resolution(Index output) const {
    if (output >= system_.own_outputs() && output < system_.outputs()) return 0;
    const Method& method = run_.solver.method;
    double atol = method.atol;
    for (const StateAtol& given : method.state_atols) {
      if (given.state == output || !system_.readout.outputs.empty()) atol = std::max(atol, given.atol);
    }
    return 30 * atol / plainly_wrong;
  }

  /// Each quantity's size over the sample, after the start. The start only says what is too small to resolve.
  void measure_sizes() {
    for (Index quantity = 0; quantity < std::ssize(sizes_); ++quantity) {
      RootMeanSquare later;
      RootMeanSquare start;
      for (Index i = 0; i < sample_.count(); ++i) {
        if (!finished_[i]) continue;
        later.add(sample_.deviation(quantity, i).size);
        if (quantity < outputs_ && sample_.truth.has_start)
          start.add(finite_or_zero(sample_.truth.row(quantity)[i]));
      }
      // Its error still counts for each trajectory, in units of its least size.
      if (quantity < outputs_) negligible_.push_back(later.value() < least_sizes_[quantity]);
      sizes_[quantity] =
          std::max({later.value(), resolution() * start.value(),
                    std::min(start.value(), given_resolution(quantity)), least_sizes_[quantity]});
    }
  }

  /// In units of the sample's size, or of the trajectory's own if that is larger. Where both are 0, it is 1
  /// or 0.
  double error_of(const Comparison& comparison, Index quantity, Index column) const {
    const auto [error, size] = comparison.deviation(quantity, column);
    const double unit = std::max(size, sizes_[quantity]);
    return is_no_error(error) ? 0 : (unit > 0 ? error / unit : 1);
  }

  double worst_quantity(const Comparison& comparison, Index column) const {
    double worst = 0;
    for (Index quantity = 0; quantity < std::ssize(sizes_); ++quantity) {
      if (!left_out_[quantity]) worst = std::max(worst, error_of(comparison, quantity, column));
    }
    return worst;
  }

  /// The sample's error in an output, with the start's frame counted as right.
  double sample_error(Index output) const {
    RootMeanSquare errors;
    for (Index i = 0; i < sample_.count(); ++i) {
      if (finished_[i]) errors.add(error_of(sample_, output, i));
    }
    const Trace& truth = sample_.truth;
    return errors.value() * std::sqrt(static_cast<double>(truth.frames - truth.first_later_frame()) /
                                      static_cast<double>(truth.frames));
  }

  double whole_error() const {
    RootMeanSquare errors;
    for (Index output = 0; output < outputs_; ++output) {
      if (!left_out_[output]) errors.add(sample_error(output));
    }
    return errors.value();
  }

  /// The columns to examine, the worst first: those that are plainly wrong, or that make the sample so.
  std::vector<Index> wrong_columns() const {
    const bool widespread = !(std::max(whole_error(), found_.wrong_by) <= plainly_wrong) ||
                            std::ranges::any_of(found_.summaries, &SummaryError::wrong);
    std::vector<std::pair<double, Index>> ranked;
    for (Index i = 0; i < all_.count(); ++i) {
      const double error = finished_[i] ? worst_quantity(all_, i) : 0;
      if (error > (widespread ? plainly_wrong / 10 : plainly_wrong_alone)) ranked.emplace_back(-error, i);
    }
    std::ranges::sort(ranked);
    std::vector<Index> columns;
    for (std::size_t i = 0; i < std::min(ranked.size(), examined); ++i) columns.push_back(ranked[i].second);
    return columns;
  }

  /// The default atol lends the size of the others to a state that starts at 0, so it does not follow one
  /// that stays many orders below them, as the far tail of a front does.
  bool below_default_atol(Index state, double share) const {
    const Method& method = run_.solver.method;
    if (!system_.readout.outputs.empty() || state >= system_.own_outputs()) return false;
    const double* const initial = all_.inputs.data() + state * all_.count();
    return method.adaptive() && method.atol == 0 &&
           std::ranges::count(method.state_atols, state, &StateAtol::state) == 0 &&
           share < method.rtol * default_atol_ratio / plainly_wrong &&
           std::all_of(initial, initial + all_.count(), [](double value) { return value == 0; });
  }

  /// An output has no digits to compare if it has all but vanished since its peak, if the default atol does
  /// not follow it, or if it is so far below the others that even two accurate solves disagree.
  void leave_out_unresolved() {
    const Comparison worst = all_.part(wrong_columns());
    const Timeline dense =
        dense_timeline(worst.timeline, worst.accurate, worst.timeline.duration, peak_frames);
    const Trace between = sample_truth(run_.dynamics, worst.accurate, dense, worst.inputs);
    const double largest = *std::max_element(sizes_.begin(), sizes_.begin() + outputs_);
    std::optional<Comparison> twins;
    for (Index output = 0; output < outputs_; ++output) {
      double size = sizes_[output];
      double peak = 0;
      double error = sample_error(output);
      for (Index i = 0; i < worst.count(); ++i) {
        size = std::max({size, worst.deviation(output, i).size, worst.deviation(output, i).error});
        error = std::max(error, error_of(worst, output, i));
        for (Index frame = 1; frame < between.frames; ++frame)
          peak = raise_to(peak, std::abs(between.frame(frame)[output][i]));
      }
      if (error <= plainly_wrong) continue;
      const double resolved =
          std::max(resolution() * peak, plainly_wrong * std::min(peak, given_resolution(output)));
      left_out_[output] = size < resolved || below_default_atol(output, size / largest);
      if (!left_out_[output] && size < negligible * largest) {
        if (!twins) twins = twin_solves(run_.dynamics, worst, worst.timeline);
        for (Index i = 0; i < worst.count(); ++i)
          left_out_[output] = left_out_[output] || error_of(*twins, output, i) > plainly_wrong / 10;
      }
      if (left_out_[output]) found_.unresolved.push_back(system_.output_names()[output]);
    }
  }

  void measure_errors() {
    found_.wrong_by = 0;
    found_.wrong_trajectories.clear();
    const Trace truth = survivors(sample_.truth, sample_.result);
    if (truth.trajectories > 0) {
      const std::vector<double> shares =
          relative_error_shares(survivors(sample_.result, sample_.truth), truth);
      double sum = 0;
      for (Index row = 0; row < std::ssize(shares); ++row)
        sum += is_measured(row % outputs_) && !negligible_[row % outputs_] ? shares[row] : 0;
      found_.relative_error =
          std::sqrt(sum * static_cast<double>(outputs_) /
                    static_cast<double>(std::max<Index>(1, outputs_ - std::ssize(found_.unresolved))));
      if (const double error = std::max(found_.relative_error, whole_error());
          error > plainly_wrong && !gives_summaries_only(run_))
        found_.wrong_by = error;
    }
    std::pair worst(false, -1.0);
    for (Index i = 0; i < all_.count(); ++i) {
      if (!finished_[i]) continue;
      RootMeanSquare error;
      for (Index output = 0; output < outputs_; ++output) {
        if (is_measured(output))
          error.add(sizes_[output] > 0 ? all_.deviation(output, i).error / sizes_[output]
                                       : error_of(all_, output, i));
      }
      const bool wrong = worst_quantity(all_, i) > plainly_wrong_alone;
      if (wrong) found_.wrong_trajectories.push_back(all_.picked[i]);
      if (std::pair(wrong, error.value()) <= worst) continue;
      worst = {wrong, error.value()};
      found_.worst_trajectory = all_.picked[i];
      found_.wrong_alone_by = worst_quantity(all_, i);
    }
    found_.worst_error = worst.second;
    std::ranges::sort(found_.wrong_trajectories);
  }

  bool is_measured(Index output) const { return !left_out_[output] || gives_summaries_only(run_); }

  /// Whether this solver is right, or far nearer to it, where the run's own is wrong.
  bool is_mended_by(const Solver& solver, Precision precision, const Comparison& worst) const {
    Comparison other = worst;
    other.result = trace(run_.dynamics, solver, precision, worst.timeline, worst.inputs);
    RootMeanSquare before;
    RootMeanSquare after;
    for (Index i = 0; i < worst.count(); ++i) {
      before.add(worst_quantity(worst, i));
      after.add(worst_quantity(other, i));
    }
    return after.value() <=
           std::max(std::min(before.value(), 1.0) / 30, std::min(before.value() / 3, plainly_wrong));
  }

  Cause solver_cause(const Comparison& worst) const {
    if (run_.precision == Precision::float32 && is_mended_by(run_.solver, Precision::float64, worst))
      return Cause::precision;
    if (run_.solver.corrected()) return Cause::corrector;
    if (!run_.solver.method.adaptive()) return Cause::step;
    Solver strict = run_.solver;
    strict.method.strict = true;
    return is_mended_by(strict, run_.precision, worst) ? Cause::atol : Cause::tolerance;
  }

  void find_cause(const Comparison& worst) {
    if (gives_summaries_only(run_)) {
      found_.cause = Cause::corrector;
      return;
    }
    const Sensitivity sensitivity = sensitivity_of(run_, worst);
    found_.amplification = sensitivity.amplification;
    if (!sensitivity.parting_time || !has_right_statistics(run_, worst)) {
      found_.cause = solver_cause(worst);
      return;
    }
    found_.cause = Cause::chaos;
    found_.parting_time = *sensitivity.parting_time;
    for (Index row = 0; row < std::ssize(found_.summaries); ++row)
      found_.summaries[row].wrong = found_.summaries[row].wrong && is_biased(sample_, row);
  }

  const Run& run_;
  const System& system_;
  const Comparison& sample_;
  const Comparison& all_;
  Index outputs_;
  /// By column of `all_`.
  std::vector<bool> finished_;
  /// By quantity.
  std::vector<double> sizes_;
  std::vector<double> least_sizes_;
  std::vector<bool> left_out_;
  /// By output, whether it is a derivative below its least size.
  std::vector<bool> negligible_;
  Diagnosis found_;
};

}  // namespace

Diagnosis diagnose(const Run& run, const Comparison& sample, const Comparison& all) {
  return Diagnostician(run, sample, all).run();
}

}  // namespace neurvec::detail

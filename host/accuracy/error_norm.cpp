#include <algorithm>
#include <cmath>
#include <numeric>

#include <neurvec/host/accuracy/error_norm.hpp>
#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail {

namespace {

/// An output's size with its start counted may be this many times its size without. Past that the start
/// counts for ever less, and from the square of that on for nothing.
constexpr double max_start_ratio = 20;
/// No size is below this share of that with the start, from where the default atol takes over.
constexpr double least_later_share = 1e-6;
/// A stop that comes to fewer than one in so many would make the sizes of two samples differ by chance.
constexpr Index rare_stop_odds = 50;

double size_of_output(double whole, double later) {
  later = std::max(later, least_later_share * whole);
  if (whole <= max_start_ratio * later) return whole;
  return later * std::max(1.0, max_start_ratio * max_start_ratio * (later / whole));
}

}  // namespace

std::vector<double> output_sizes(const Trace& trace) {
  const Index summaries = trace.summaries.empty() ? 0 : std::ssize(trace.summaries) / trace.trajectories;
  const std::vector<bool> failed = failure_marks(trace);
  std::vector<bool> atypical = failed;
  if (std::ssize(trace.stopped) * rare_stop_odds < trace.trajectories) {
    for (const Index stopped : trace.stopped) atypical[stopped] = true;
  }
  const auto add_row = [&](Index row, RootMeanSquare& size) {
    const std::vector<bool>& left_out = row < trace.frames * trace.states ? atypical : failed;
    for (Index i = 0; i < trace.trajectories; ++i) {
      if (std::isfinite(trace.row(row)[i]) && !left_out[i]) size.add(trace.row(row)[i]);
    }
  };
  std::vector<double> sizes;
  for (Index output = 0; output < trace.states; ++output) {
    RootMeanSquare size;
    for (Index frame = trace.first_later_frame(); frame < trace.frames; ++frame)
      add_row(frame * trace.states + output, size);
    const double later = size.value();
    if (trace.first_later_frame() > 0) add_row(output, size);
    sizes.push_back(size_of_output(size.value(), later));
  }
  for (Index summary = 0; summary < summaries; ++summary) {
    RootMeanSquare size;
    add_row(trace.frames * trace.states + summary, size);
    sizes.push_back(size.value());
  }
  return sizes;
}

std::vector<double> nonzero_sizes(const Trace& trace) {
  std::vector<double> sizes = output_sizes(trace);
  for (double& size : sizes) size = std::max(size, least_size);
  return sizes;
}

ErrorNorm::ErrorNorm(const Tolerance& tolerance, const std::vector<double>& sizes, const Trace& truth,
                     Measured measured)
    : rows_(truth.frames * truth.states + std::ssize(sizes) - truth.states) {
  const Index frame_rows = truth.frames * truth.states;
  const auto relative = [&](Index name) {
    return sizes[name] > 0 ? tolerance.relative * sizes[name] : infinity;
  };
  const auto add_absolute = [&](Index first, Index count) {
    groups_.push_back({first, std::vector<double>(count, std::sqrt(tolerance.mse))});
  };
  if (measured.frames && tolerance.relative > 0) {
    Group& group = groups_.emplace_back(Group{0, std::vector<double>(frame_rows)});
    for (Index row = 0; row < frame_rows; ++row) group.allowed[row] = relative(row % truth.states);
  }
  if (measured.frames && tolerance.mse > 0) add_absolute(frame_rows - truth.states, truth.states);
  if (measured.every_frame && tolerance.mse > 0) add_absolute(0, frame_rows);
  for (Index row = frame_rows; measured.summaries && row < rows_; ++row) {
    if (tolerance.relative > 0) groups_.push_back({row, {relative(truth.states + row - frame_rows)}});
    if (tolerance.mse > 0) add_absolute(row, 1);
  }
}

double ErrorNorm::Group::share(Index row, double error) const {
  const double scaled = is_no_error(error) ? 0 : error / allowed[row];
  return or_infinity(scaled * scaled / static_cast<double>(allowed.size()));
}

std::vector<double> ErrorNorm::Group::by_trajectory(const Trace& result, const Trace& truth,
                                                    bool strict) const {
  std::vector<double> sums(truth.trajectories);
  for (Index row = 0; row < std::ssize(allowed); ++row) {
    const double* const found = result.row(first + row);
    const double* const exact = truth.row(first + row);
    for (Index i = 0; i < truth.trajectories; ++i) {
      if (!is_same_value(found[i], exact[i])) sums[i] += share(row, found[i] - exact[i]);
    }
  }
  const std::vector<bool> failed = failure_marks(result);
  for (const Failure& failure : result.failures) sums[failure.trajectory] = infinity;
  for (const Failure& failure : truth.failures)
    sums[failure.trajectory] = strict && !failed[failure.trajectory] ? infinity : 0;
  return sums;
}

std::vector<double> ErrorNorm::weights() const {
  std::vector<double> sums(rows_);
  for (const Group& group : groups_) {
    for (Index row = 0; row < std::ssize(group.allowed); ++row)
      sums[group.first + row] += group.share(row, 1);
  }
  return sums;
}

std::vector<double> ErrorNorm::by_row(const Trace& result, const Trace& truth) const {
  std::vector<double> means(rows_);
  for (const Group& group : groups_) {
    for (Index row = 0; row < std::ssize(group.allowed); ++row) {
      const double* const found = result.row(group.first + row);
      const double* const exact = truth.row(group.first + row);
      double sum = 0;
      for (Index i = 0; i < truth.trajectories; ++i) sum += group.share(row, found[i] - exact[i]);
      means[group.first + row] += or_infinity(sum / static_cast<double>(truth.trajectories));
    }
  }
  return means;
}

std::vector<double> ErrorNorm::scaled_errors(const Trace& result, const Trace& truth, bool strict) const {
  std::vector<double> worst(truth.trajectories);
  for (const Group& group : groups_) {
    const std::vector<double> own = group.by_trajectory(result, truth, strict);
    for (Index i = 0; i < truth.trajectories; ++i) worst[i] = std::max(worst[i], own[i]);
  }
  return worst;
}

double ErrorNorm::bound(const Trace& result, const Trace& truth, Index audited, bool strict) const {
  const auto count = static_cast<double>(truth.trajectories);
  double worst = 0;
  for (const Group& group : groups_) {
    double mean = 0;
    double square = 0;
    for (const double scaled_error : group.by_trajectory(result, truth, strict)) {
      mean += scaled_error / count;
      square += scaled_error * scaled_error / count;
    }
    if (!std::isfinite(square)) return infinity;
    const double variance =
        std::max(0.0, square - mean * mean) / std::min(count, static_cast<double>(audited));
    worst = std::max(worst, mean + 3 * std::sqrt(variance));
  }
  return worst;
}

std::vector<double> relative_error_shares(const Trace& result, const Trace& truth) {
  std::vector<double> sizes = output_sizes(truth);
  sizes.resize(truth.states);
  if (std::ranges::count(sizes, 0) > 0) {
    const std::vector<double> own = output_sizes(result);
    for (Index output = 0; output < truth.states; ++output) {
      if (sizes[output] == 0) sizes[output] = own[output];
    }
  }
  return ErrorNorm({.relative = 1}, sizes, truth, {.frames = true}).by_row(result, truth);
}

double relative_error(const Trace& result, const Trace& truth) {
  const std::vector<double> shares = relative_error_shares(result, truth);
  return std::sqrt(std::accumulate(shares.begin(), shares.end(), 0.0));
}

double mean_squared_error(Matrix<const double> a, Matrix<const double> b) {
  double sum = 0;
  for (Index row = 0; row < a.rows; ++row) {
    for (Index column = 0; column < a.columns; ++column)
      sum += (a[row][column] - b[row][column]) * (a[row][column] - b[row][column]);
  }
  return or_infinity(sum / static_cast<double>(a.rows * a.columns));
}

std::vector<double> error_curve(const Trace& a, const Trace& b) {
  std::vector<double> errors(a.frames);
  for (Index frame = 0; frame < a.frames; ++frame)
    errors[frame] = mean_squared_error(a.frame(frame), b.frame(frame));
  return errors;
}

}  // namespace neurvec::detail

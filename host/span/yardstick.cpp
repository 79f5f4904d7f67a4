#include <algorithm>
#include <cmath>

#include <neurvec/host/span/yardstick.hpp>
#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail {

std::vector<double> sizes_of(const Trace& truth) {
  const Index frame_rows = truth.frames * truth.states;
  const Index summaries = std::ssize(truth.summaries) / truth.trajectories;
  const std::vector<bool> failed = failure_marks(truth);
  // In long double, no square overflows or vanishes.
  std::vector<long double> sums(truth.states + summaries);
  std::vector<double> counts(sums.size());
  for (Index row = 0; row < frame_rows + summaries; ++row) {
    const Index name = row < frame_rows ? row % truth.states : truth.states + row - frame_rows;
    for (Index i = 0; i < truth.trajectories; ++i) {
      const long double value = row_of(truth, row)[i];
      if (failed[i] || !std::isfinite(value)) continue;
      sums[name] += value * value;
      ++counts[name];
    }
  }
  std::vector<double> sizes(sums.size());
  for (std::size_t name = 0; name < sizes.size(); ++name) {
    // What is always 0 must stay so.
    sizes[name] = std::max(1e-100, static_cast<double>(std::sqrt(sums[name] / std::max(1.0, counts[name]))));
  }
  return sizes;
}

Yardstick::Yardstick(const Tolerance& tolerance, const std::vector<double>& sizes, const Trace& truth,
                     Measured measured)
    : rows_(truth.frames * truth.states + std::ssize(sizes) - truth.states) {
  const Index frame_rows = truth.frames * truth.states;
  const auto relative = [&](Index name) {
    return sizes[name] > 0 ? 1 / std::pow(tolerance.relative * sizes[name], 2) : 0;
  };
  const auto add_absolute = [&](Index first, Index count) {
    groups_.push_back({first, std::vector<double>(count, 1 / (tolerance.mse * static_cast<double>(count)))});
  };
  if (measured.frames && tolerance.relative > 0) {
    Group& group = groups_.emplace_back(Group{0, std::vector<double>(frame_rows)});
    for (Index row = 0; row < frame_rows; ++row)
      group.weights[row] = relative(row % truth.states) / static_cast<double>(frame_rows);
  }
  if (measured.frames && tolerance.mse > 0) add_absolute(frame_rows - truth.states, truth.states);
  if (measured.every_frame && tolerance.mse > 0) add_absolute(0, frame_rows);
  for (Index row = frame_rows; measured.summaries && row < rows_; ++row) {
    if (tolerance.relative > 0) groups_.push_back({row, {relative(truth.states + row - frame_rows)}});
    if (tolerance.mse > 0) add_absolute(row, 1);
  }
}

std::vector<double> Yardstick::weights() const {
  std::vector<double> sums(rows_);
  for (const Group& group : groups_) {
    for (std::size_t i = 0; i < group.weights.size(); ++i) sums[group.first + i] += group.weights[i];
  }
  return sums;
}

std::vector<double> Yardstick::misses_of(const Group& group, const Trace& result, const Trace& truth,
                                         bool strict) {
  std::vector<double> sums(truth.trajectories);
  for (Index row = 0; row < std::ssize(group.weights); ++row) {
    const double* const found = row_of(result, group.first + row);
    const double* const exact = row_of(truth, group.first + row);
    for (Index i = 0; i < truth.trajectories; ++i) {
      const double error = found[i] - exact[i];
      if (!is_same_value(found[i], exact[i]))
        sums[i] += std::isfinite(error) ? group.weights[row] * error * error : infinity;
    }
  }
  const std::vector<bool> failed = failure_marks(result);
  for (const Failure& failure : result.failures) sums[failure.trajectory] = infinity;
  for (const Failure& failure : truth.failures)
    sums[failure.trajectory] = strict && !failed[failure.trajectory] ? infinity : 0;
  return sums;
}

std::vector<double> Yardstick::misses(const Trace& result, const Trace& truth, bool strict) const {
  std::vector<double> worst(truth.trajectories);
  for (const Group& group : groups_) {
    const std::vector<double> own = misses_of(group, result, truth, strict);
    for (Index i = 0; i < truth.trajectories; ++i) worst[i] = std::max(worst[i], own[i]);
  }
  return worst;
}

double Yardstick::bound(const Trace& result, const Trace& truth, Index audited, bool strict) const {
  const auto count = static_cast<double>(truth.trajectories);
  double worst = 0;
  for (const Group& group : groups_) {
    double mean = 0;
    double square = 0;
    for (const double miss : misses_of(group, result, truth, strict)) {
      mean += miss / count;
      square += miss * miss / count;
    }
    if (!std::isfinite(square)) return infinity;
    const double variance =
        std::max(0.0, square - mean * mean) / std::min(count, static_cast<double>(audited));
    worst = std::max(worst, mean + 3 * std::sqrt(variance));
  }
  return worst;
}

}  // namespace neurvec::detail

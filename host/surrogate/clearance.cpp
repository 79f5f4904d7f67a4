#include <algorithm>
#include <cmath>
#include <numeric>

#include <neurvec/host/support/numbers.hpp>
#include <neurvec/host/surrogate/clearance.hpp>
#include <neurvec/host/surrogate/piece_layers.hpp>
#include <neurvec/kernels/events/event_state.hpp>

namespace neurvec::detail {
namespace {

/// What fewer than this share of the examples do is rare.
constexpr double rare = 0.02;
/// In units of a margin's range over the examples: how far past that range it may reach in the corners that
/// they leave out; the error that its fit aims for; and the least clearance that is safe.
constexpr double max_reach = 2;
constexpr double aimed_error = 2e-3;
constexpr double least_clearance = 0.02;
/// A safe clearance is larger by this many times the fit's worst error on the examples.
constexpr double error_allowance = 4;
/// A range of this many median distances would make every usual one look small. They then level off at 1.
constexpr double heavy_tail_ratio = 4;

std::span<const double> margins_in(const ExampleSet& examples, Index row) {
  return {examples.margins.data() + row * examples.count, static_cast<std::size_t>(examples.count)};
}

bool is_reached(double margin) {
  return std::abs(margin) < out_of_reach;
}

/// What the margins of one subject say of its size.
double size_of(const ExampleSet& examples, const std::vector<Thresholds>& thresholds, int subject) {
  double size = 0;
  for (Index row = 0; row < std::ssize(thresholds); ++row) {
    const double margin = margins_in(examples, row)[0];
    if (thresholds[row].subject == subject && is_reached(margin)) size = std::max(size, std::abs(margin));
  }
  return size;
}

/// Whether a graze is, in every example, an extreme or the last value, which have their own rows.
bool repeats_others(const ExampleSet& examples, const std::vector<Thresholds>& thresholds, Index graze,
                    double rounding) {
  for (Index i = 0; i < examples.count; ++i) {
    const double distance = std::abs(margins_in(examples, graze)[i]);
    bool repeats = !is_reached(distance);
    for (Index row = 0; row < std::ssize(thresholds); ++row) {
      if (thresholds[row].subject == thresholds[graze].subject && !thresholds[row].graze)
        repeats = repeats || std::abs(std::abs(margins_in(examples, row)[i]) - distance) <= rounding;
    }
    if (!repeats) return false;
  }
  return true;
}

/// A row's values, with those that are out of reach put at the farthest of the rest. It is empty if they say
/// nothing.
std::vector<double> telling_values(const ExampleSet& examples, const std::vector<Thresholds>& thresholds,
                                   Index row) {
  const std::span<const double> margins = margins_in(examples, row);
  if (!std::ranges::all_of(margins, [](double value) { return std::isfinite(value); })) return {};
  const double size = size_of(examples, thresholds, thresholds[row].subject);
  if (thresholds[row].graze && repeats_others(examples, thresholds, row, 1e-6 * size)) return {};
  std::vector<double> values(margins.begin(), margins.end());
  double lowest = infinity;
  double highest = -infinity;
  for (double& value : values) {
    if (thresholds[row].graze) value = std::abs(value);
    if (is_reached(value)) lowest = std::min(lowest, value);
    if (is_reached(value)) highest = std::max(highest, value);
  }
  // One that an event or a slide holds at its threshold is mere rounding.
  if (highest - lowest <= thresholds[row].resolution * size) return {};
  for (double& value : values) value = std::clamp(value, lowest, highest);
  return values;
}

/// [row][example]: how far each is from a threshold that is within reach, in units of that margin's range.
std::vector<double> clearances_of(const ExampleSet& examples, const std::vector<Thresholds>& thresholds) {
  std::vector<double> clearances;
  for (Index row = 0; row < std::ssize(thresholds); ++row) {
    const std::vector<double> values = telling_values(examples, thresholds, row);
    if (values.empty()) continue;
    std::vector<double> sorted = values;
    std::ranges::sort(sorted);
    const double range = sorted.back() - sorted.front();
    const auto outliers =
        static_cast<Index>(thresholds[row].single() ? rare * static_cast<double>(examples.count) : 0);
    for (const int side : {1, -1}) {
      const double edge = side > 0 ? sorted[examples.count - 1 - outliers] : sorted[outliers];
      const double threshold = thresholds[row].beyond(edge, side);
      if (std::abs(threshold - edge) > max_reach * range) continue;
      const double usual = side * (threshold - sorted[examples.count / 2]);
      const bool heavy_tail = usual > 0 && range > heavy_tail_ratio * usual;
      for (const double value : values) {
        const double distance = side * (threshold - value);
        clearances.push_back(distance / (heavy_tail ? std::abs(distance) + usual : range));
      }
    }
  }
  return clearances;
}

/// [row][example].
std::vector<double> predictions_of(Device& device, const RunPiece& piece, const ExampleSet& examples,
                                   Index rows) {
  std::vector<Index> all(rows);
  std::iota(all.begin(), all.end(), 0);
  const Buffer<double> work(device, PieceLayers::work_rows(piece), examples.count);
  const Buffer<double> out(device, rows, examples.count);
  upload(device, work.view().row_range(0, piece.network.shape.inputs), examples.features.data());
  PieceLayers(device, piece, all).evaluate(out.view(), 0, work.view());
  return download(device, out.view());
}

}  // namespace

void guard_piece(Device& device, const ExampleSet& examples, const std::vector<Thresholds>& thresholds,
                 Index held_out, PieceSettings settings, RunPiece& piece) {
  const ExampleSet margins{.count = examples.count,
                           .features = examples.features,
                           .targets = clearances_of(examples, thresholds),
                           .fates = examples.fates,
                           .work = {}};
  const Index rows = std::ssize(margins.targets) / margins.count;
  if (rows == 0) return;
  settings.widths = {8, 16, 32};
  settings.aim = max_piece_error;
  settings.acceptable = Limits<double>::largest;
  settings.weights.assign(rows, 1 / (aimed_error * aimed_error * static_cast<double>(rows)));
  RunPiece clearance = fit_piece(device, margins, held_out, settings).piece;
  if (!clearance.fitted()) {
    piece = {};
    return;
  }
  const std::vector<double> predicted = predictions_of(device, clearance, margins, rows);
  for (Index row = 0; row < rows; ++row) {
    double worst = 0;
    for (Index i = row * margins.count; i < (row + 1) * margins.count; ++i)
      worst = std::max(worst, std::abs(predicted[i] - margins.targets[i]));
    clearance.basis[row] -= least_clearance + error_allowance * worst;
  }
  piece.clearance = std::make_shared<const RunPiece>(std::move(clearance));
}

}  // namespace neurvec::detail

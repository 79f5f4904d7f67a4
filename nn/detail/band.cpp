#include <cblas.h>

#include <algorithm>
#include <cmath>

#include <neurvec/nn/detail/band.hpp>
#include <neurvec/nn/detail/buffer.hpp>

namespace neurvec::detail {
namespace {

/// About a dozen samples for each weight of the longest row.
constexpr Index max_band_samples = 3000;
/// A row stops growing after this many links in a row have gained little. Along a chain of positions and
/// momenta, every other link may gain nothing.
constexpr int idle_links = 3;

/// [row][the training samples, then the validation ones].
std::vector<double> side_by_side(Compute& compute, Matrix<double> training, Matrix<double> validation) {
  const Index count = training.columns + validation.columns;
  std::vector<double> values(training.rows * count);
  const Matrix<double> all = dense(values.data(), training.rows, count);
  download(compute, all.column_range(0, training.columns), training);
  download(compute, all.column_range(training.columns, validation.columns), validation);
  return values;
}

/// Least squares by Gram-Schmidt, which takes one feature after another and knows its residual after each.
/// The normal equations would lose half of the digits.
class GrowingRow {
 public:
  GrowingRow(const double* target, int training, int count, double faintest)
      : training_(training), count_(count), faintest_(faintest), residual_(target, target + count) {}

  void add(int input, const double* feature) {
    std::vector<double> column(feature, feature + count_);
    std::vector<double> overlaps;
    overlaps.reserve(basis_.size() + 1);
    for (const std::vector<double>& earlier : basis_) overlaps.push_back(remove(earlier, column));
    const double length = cblas_dnrm2(training_, column.data(), 1);
    if (!(length > faintest_ * std::sqrt(training_))) return;
    cblas_dscal(count_, 1 / length, column.data(), 1);
    overlaps.push_back(length);
    projections_.push_back(remove(column, residual_));
    basis_.push_back(std::move(column));
    triangle_.push_back(std::move(overlaps));
    inputs_.push_back(input);
  }

  Losses losses() const {
    const auto mean_square = [&](int first, int count) {
      return cblas_ddot(count, residual_.data() + first, 1, residual_.data() + first, 1) / count;
    };
    return {mean_square(0, training_), mean_square(training_, count_ - training_)};
  }
  const std::vector<int>& inputs() const { return inputs_; }

  /// Of the fit on the first `count` inputs alone.
  std::vector<double> weights(Index count) const {
    std::vector<double> found(projections_.begin(), projections_.begin() + count);
    for (Index last = count - 1; last >= 0; --last) {
      found[last] /= triangle_[last][last];
      for (Index i = 0; i < last; ++i) found[i] -= triangle_[last][i] * found[last];
    }
    return found;
  }

 private:
  double remove(const std::vector<double>& unit, std::vector<double>& values) const {
    const double overlap = cblas_ddot(training_, unit.data(), 1, values.data(), 1);
    cblas_daxpy(count_, -overlap, unit.data(), 1, values.data(), 1);
    return overlap;
  }

  int training_;
  int count_;
  double faintest_;
  std::vector<double> residual_;
  std::vector<std::vector<double>> basis_;
  /// By column.
  std::vector<std::vector<double>> triangle_;
  std::vector<double> projections_;
  std::vector<int> inputs_;
};

struct FittedRow {
  std::vector<int> inputs;
  std::vector<double> weights;
  Losses losses;
};

/// The states one link beyond `ring` that are not yet `seen`, which gains them.
std::vector<int> next_ring(const BandSettings& settings, const std::vector<int>& ring,
                           std::vector<bool>& seen) {
  std::vector<int> next;
  for (const int state : ring) {
    for (const int other : settings.couplings[state]) {
      if (!seen[other]) next.push_back(other);
      seen[other] = true;
    }
  }
  return next;
}

FittedRow fit_row(int state, GrowingRow row, Matrix<const double> features, const BandSettings& settings) {
  const auto states = static_cast<int>(settings.couplings.size());
  for (int input = states; input < std::min<Index>(features.rows, states + max_band_row / 4); ++input)
    row.add(input, features[input]);
  std::vector<bool> seen(states);
  seen[state] = true;
  Index kept = std::ssize(row.inputs());
  Losses best = row.losses();
  std::vector<int> ring = {state};
  for (int links = 0, idle = 0; !ring.empty() && row.inputs().size() + ring.size() <= max_band_row; ++links) {
    for (const int input : ring) row.add(input, features[input]);
    if (settings.reach > 0 || row.losses().validation < 0.8 * best.validation) {
      best = row.losses();
      kept = std::ssize(row.inputs());
      idle = 0;
    }
    if (settings.reach > 0 ? links == settings.reach : idle++ == idle_links) break;
    ring = next_ring(settings, ring, seen);
  }
  return {{row.inputs().begin(), row.inputs().begin() + kept}, row.weights(kept), best};
}

}  // namespace

BandFit fit_band(Compute& compute, const Network& network, const Split<double>& data,
                 const BandSettings& settings) {
  const Samples<double> training = data.training.range(0, std::min(data.training.count(), max_band_samples));
  const Samples<double> validation =
      data.validation.range(0, std::min(data.validation.count(), max_band_samples / 8));
  const auto count = static_cast<int>(training.count() + validation.count());
  const std::vector<double> features = side_by_side(compute, training.features, validation.features);
  const std::vector<double> targets = side_by_side(compute, training.targets, validation.targets);
  const Matrix<const double> columns = dense(features.data(), training.features.rows, count);

  // The samples are centred over all of the training set, of which these may be a part.
  const std::vector<double> ones(count, 1);
  std::vector<FittedRow> rows(network.shape.outputs);
  for_each_tile(compute, compute.workers(), std::ssize(rows), 1,
                [&](int /*worker*/, Index state, Index /*one*/) {
                  settings.check();
                  GrowingRow row(targets.data() + state * count, static_cast<int>(training.count()), count,
                                 settings.exact ? 1e-12 : 1e-6);
                  row.add(-1, ones.data());
                  rows[state] = fit_row(static_cast<int>(state), std::move(row), columns, settings);
                });

  BandFit fit{.band = {.starts = {0}}, .losses = {0, 0}};
  const std::vector<double> inverse = network.features.inverse_scale();
  for (std::size_t state = 0; state < rows.size(); ++state) {
    const auto& [inputs, weights, losses] = rows[state];
    double bias = network.outputs.mean[state] + network.outputs.scale[state] * weights[0];
    for (std::size_t i = 1; i < inputs.size(); ++i) {
      fit.band.inputs.push_back(inputs[i]);
      fit.band.weights.push_back(network.outputs.scale[state] * weights[i] * inverse[inputs[i]]);
      bias -= fit.band.weights.back() * network.features.mean[inputs[i]];
    }
    fit.band.biases.push_back(bias);
    fit.band.starts.push_back(static_cast<int>(fit.band.inputs.size()));
    fit.losses.training += losses.training / static_cast<double>(rows.size());
    fit.losses.validation += losses.validation / static_cast<double>(rows.size());
  }
  return fit;
}

}  // namespace neurvec::detail

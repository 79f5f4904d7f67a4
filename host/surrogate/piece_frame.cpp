#include <cblas.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include <neurvec/host/surrogate/piece_frame.hpp>
#include <neurvec/nn/detail/svd.hpp>

namespace neurvec::detail {
namespace {

/// A network's output has no higher rank than it has units and features.
constexpr Index max_rank = 128;

/// Exactly the value, if the row is constant.
double mean_of(const double* values, Index count) {
  if (!std::isfinite(values[0])) return values[0];
  double sum = 0;
  for (Index i = 0; i < count; ++i) sum += values[i] - values[0];
  return values[0] + sum / static_cast<double>(count);
}

double mean_square(const double* values, Index size, Index count) {
  return std::inner_product(values, values + size, values, 0.0) / static_cast<double>(count);
}

}  // namespace

Whitening::Whitening(Matrix<const double> points) {
  std::vector<double> centred;
  for (Index row = 0; row < points.rows; ++row) {
    mean_.push_back(mean_of(points[row], points.columns));
    for (Index i = 0; i < points.columns; ++i) centred.push_back(points[row][i] - mean_[row]);
  }
  const auto [spreads, vectors] =
      principal_directions({centred.data(), points.rows, points.columns, points.columns});
  matrix_.resize(points.rows * points.rows);
  for (std::size_t i = 0; i < vectors.size(); ++i) {
    const double spread = spreads[i / points.rows];
    if (spread > 1e-9 * spreads[0]) matrix_[i] = vectors[i] / spread;
  }
}

std::vector<double> Whitening::of(Matrix<const double> points) const {
  std::vector<double> whitened(points.rows * points.columns);
  for (Index row = 0; row < points.rows; ++row) {
    for (Index feature = 0; feature < points.rows; ++feature) {
      const double weight = matrix_[row * points.rows + feature];
      for (Index i = 0; i < points.columns; ++i)
        whitened[row * points.columns + i] += weight * (points[feature][i] - mean_[feature]);
    }
  }
  return whitened;
}

double Whitening::pull_back(double* weights) const {
  const std::size_t size = mean_.size();
  std::vector<double> raw(size);
  for (std::size_t i = 0; i < matrix_.size(); ++i) raw[i % size] += weights[i / size] * matrix_[i];
  std::copy(raw.begin(), raw.end(), weights);
  return -std::inner_product(raw.begin(), raw.end(), mean_.begin(), 0.0);
}

Factoring factor_rows(Matrix<const double> targets, const std::vector<double>& weights, double allowed) {
  const Index rows = targets.rows;
  const Index count = targets.columns;
  Factoring factoring;
  std::vector<double> scaled(rows * count);
  std::vector<double> units(rows);
  for (Index row = 0; row < rows; ++row) {
    const double mean = factoring.basis.emplace_back(mean_of(targets[row], count));
    for (Index i = 0; i < count && std::isfinite(mean); ++i) {
      scaled[row * count + i] = std::sqrt(weights[row]) * (targets[row][i] - mean);
      if (scaled[row * count + i] != 0) units[row] = 1 / std::sqrt(weights[row]);
    }
  }
  // With many rows, a sample finds the directions in a fraction of the time.
  const Directions directions =
      principal_directions({scaled.data(), rows, rows > 64 ? std::min<Index>(count, 512) : count, count});
  Index rank = std::min(std::ssize(directions.spreads), std::ptrdiff_t{max_rank});
  std::vector<double>& coefficients = factoring.coefficients;
  coefficients.resize(rank * count);
  const auto size = [](Index value) { return static_cast<int>(value); };
  cblas_dgemm(CblasRowMajor, CblasNoTrans, CblasNoTrans, size(rank), size(count), size(rows), 1,
              directions.vectors.data(), size(rows), scaled.data(), size(count), 0, coefficients.data(),
              size(count));
  cblas_dgemm(CblasRowMajor, CblasTrans, CblasNoTrans, size(rows), size(count), size(rank), -1,
              directions.vectors.data(), size(rows), coefficients.data(), size(count), 1, scaled.data(),
              size(count));
  factoring.left_out = mean_square(scaled.data(), rows * count, count);
  for (; rank > 1; --rank) {
    const double last = mean_square(coefficients.data() + (rank - 1) * count, count, count);
    if (factoring.left_out + last > allowed) break;
    factoring.left_out += last;
  }
  coefficients.resize(rank * count);
  factoring.rank = static_cast<int>(rank);
  factoring.unit = mean_square(coefficients.data(), rank * count, count);
  const double scale = std::sqrt(factoring.unit / static_cast<double>(rank));
  for (double& coefficient : coefficients) coefficient = scale > 0 ? coefficient / scale : 0;
  for (Index i = 0; i < rank * rows; ++i)
    factoring.basis.push_back(scale * units[i % rows] * directions.vectors[i]);
  return factoring;
}

}  // namespace neurvec::detail

// The coordinates in which one piece is fitted: whitened features, and a few coefficients for all its rows.
#pragma once

#include <vector>

#include <neurvec/kernels/matrix.hpp>

namespace neurvec::detail {

/// An affine map under which some points have no mean, and unit variance in every direction that they span.
class Whitening {
 public:
  /// `points` is [feature][point].
  explicit Whitening(Matrix<const double> points);

  std::vector<double> of(Matrix<const double> points) const;
  /// Changes weights on whitened features to weights on the features. Returns what to add to their bias.
  double pull_back(double* weights) const;

 private:
  std::vector<double> mean_;
  /// [whitened feature][feature].
  std::vector<double> matrix_;
};

/// Rows as a constant plus a few principal directions, which is what factors the output layer.
struct Factoring {
  int rank = 0;
  /// As a RunPiece's.
  std::vector<double> basis;
  /// [coefficient][example]. Their mean square is 1.
  std::vector<double> coefficients;
  /// The scaled error of a mean squared error of 1 in the coefficients, and the scaled error of the
  /// directions left out.
  double unit = 0;
  double left_out = 0;
};

/// `targets` is [row][example], and each row is finite or constant. `weights` are an ErrorNorm's. It leaves
/// out directions up to a scaled error of `allowed`.
Factoring factor_rows(Matrix<const double> targets, const std::vector<double>& weights, double allowed);

}  // namespace neurvec::detail

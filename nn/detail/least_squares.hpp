// Ridge least squares for the output layer and skip, behind fixed hidden layers. Always in float64.
#pragma once

#include <vector>

#include <neurvec/nn/detail/cholesky.hpp>
#include <neurvec/nn/detail/fit.hpp>
#include <neurvec/nn/detail/mlp.hpp>

namespace neurvec::detail {

/// A matrix that every worker adds to, in a copy of its own.
class SharedSum {
 public:
  SharedSum(Compute& compute, Index rows, Index columns)
      : compute_(compute),
        rows_(rows),
        parts_(filled<double>(compute, compute.workers() * rows, columns, 0)) {}

  Matrix<double> part(int worker) const { return parts_.view().row_range(worker * rows_, rows_); }
  /// The sum of the copies, which are cleared.
  std::vector<double> take() const;

 private:
  Compute& compute_;
  Index rows_;
  Buffer<double> parts_;
};

/// A tile of samples after the hidden layers.
struct HiddenTile {
  int worker;
  const Mlp<double>& network;
  /// The output layer's input: ones, the last activations, and the skip's features.
  Matrix<double> basis;
  /// The targets, which the visitor may overwrite.
  Matrix<double> targets;
};

template <class Real>
class OutputSolver {
 public:
  OutputSolver(Compute& compute, const Shape& shape, const Samples<Real>& samples, double ridge);

  /// Sets the output layer of `parameters`, and returns the squared errors plus the ridge's penalty: infinity
  /// if the hidden layers overflow. Each refinement removes more of the normal equations' rounding.
  double solve(std::vector<double>& parameters, int refinements = 0);

  /// Of the last `solve`.
  const Cholesky& gram() const { return gram_; }
  double penalty() const { return penalty_; }
  double mean_squared_error() const {
    return squared_error_ / static_cast<double>(samples_.count() * shape_.outputs);
  }

  void load(const std::vector<double>& parameters) const {
    upload(compute_, parameters_.view(), parameters.data());
  }
  /// The parameters last loaded or solved, on the device.
  double* parameters() const { return parameters_.data(); }
  Index tile() const { return tile_; }
  void for_each_tile(const std::function<void(const HiddenTile&)>& visit) const;
  /// Replaces the tile's targets with target minus output.
  void subtract_output(const HiddenTile& tile) const;

 private:
  bool factor(const std::vector<double>& gram);

  Compute& compute_;
  const Shape& shape_;
  Samples<Real> samples_;
  double ridge_;
  Index tile_;
  Buffer<double> parameters_;
  std::vector<Mlp<double>> networks_;
  std::vector<Buffer<double>> targets_;
  SharedSum basis_gram_;
  SharedSum projection_;
  SharedSum squares_;
  Cholesky gram_;
  double penalty_ = 0;
  double squared_error_ = 0;
};

}  // namespace neurvec::detail

// The network of one piece of a run's corrector, folded and on a device.
#pragma once

#include <vector>

#include <neurvec/host/backend/device.hpp>
#include <neurvec/host/model/run_corrector.hpp>
#include <neurvec/nn/detail/buffer.hpp>

namespace neurvec::detail {

class PieceLayers {
 public:
  /// It gives the piece's `rows`, in that order; one of -1 is NaN.
  PieceLayers(Device& device, const RunPiece& piece, const std::vector<Index>& rows);

  /// The rows of the work space that `evaluate` needs.
  static Index work_rows(const RunPiece& piece);

  /// `work` starts with the features. `out` gets its rows from `first_row` on.
  void evaluate(Matrix<double> out, Index first_row, Matrix<double> work) const;
  /// Likewise for their derivatives, where `tangents` is as large as `work`, and starts with the features'.
  void differentiate(Matrix<double> out, Index first_row, Matrix<double> work, Matrix<double> tangents) const;

 private:
  /// Sets the rows of `work` that follow the features, and returns them.
  Matrix<double> hidden_layer(Matrix<double> work, bool bell, double bias) const;
  void later_layers(Matrix<double> out, Index first_row, Matrix<double> work, double bias) const;

  Device& device_;
  Buffer<double> hidden_;
  /// It has no columns if the basis is multiplied into the last layer, which is cheaper for few rows.
  Buffer<double> coefficients_;
  Buffer<double> last_;
};

}  // namespace neurvec::detail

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

 private:
  Device& device_;
  Buffer<double> hidden_;
  /// It has no columns if the basis is multiplied into the last layer, which is cheaper for few rows.
  Buffer<double> coefficients_;
  Buffer<double> last_;
};

}  // namespace neurvec::detail

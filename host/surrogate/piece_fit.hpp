// Fits the network of one piece, widening it for as long as that promises to reach the tolerance.
#pragma once

#include <functional>
#include <vector>

#include <neurvec/host/surrogate/examples.hpp>
#include <neurvec/nn/detail/fit.hpp>

namespace neurvec::detail {

/// The scaled error that a piece may have on its own examples. The rest is a margin for those that it has not
/// seen.
inline constexpr double max_piece_error = 0.3;

struct PieceSettings {
  /// To try in turn.
  std::vector<int> widths;
  /// The scaled error at which it stops: `max_piece_error` or less.
  double aim = max_piece_error;
  /// The scaled error up to which the network is kept.
  double acceptable = max_piece_error;
  /// For each width.
  LeastSquaresSettings fit;
  unsigned long long seed = 1;
  /// An ErrorNorm's, for the corrector's rows.
  std::vector<double> weights;
  /// Asked at every iteration. It may throw.
  std::function<bool()> may_go_on;
};

struct PieceFit {
  /// It has no network unless the scaled error is acceptable.
  RunPiece piece = {};
  /// Infinite if the examples differ in kind: some fail, stop or have no value, and others do not.
  double scaled_error = 0;
  /// The share of the examples' variance that the network leaves.
  double unexplained = 1;
  /// In which the map bends most; empty if dividing it cannot help.
  std::vector<double> direction = {};
  /// As scaled errors.
  std::vector<Losses> history = {};
  Index samples = 0;
};

/// The examples that a network of this width is fitted to.
Index examples_for(int features, int width);

/// The first `held_out` examples validate it. Of the others, a narrow network uses only the first.
PieceFit fit_piece(Device& device, const ExampleSet& examples, Index held_out, const PieceSettings& settings);

}  // namespace neurvec::detail

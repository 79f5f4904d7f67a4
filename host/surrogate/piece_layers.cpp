#include <cmath>

#include <neurvec/host/surrogate/piece_layers.hpp>
#include <neurvec/nn/detail/fold.hpp>

namespace neurvec::detail {

PieceLayers::PieceLayers(Device& device, const RunPiece& piece, const std::vector<Index>& rows)
    : device_(device) {
  const FoldedWeights<double> folded = fold<double>(piece.network);
  const Index features = folded.shape.inputs;
  const Index width = folded.shape.width;
  const Index rank = folded.shape.states;
  const Index terms = 1 + features + width;
  const double* const linear = folded.weights.data() + 2 * features;
  const Matrix<const double> units = dense(linear + (1 + features) * rank, width, 1 + features + rank);
  std::vector<double> hidden((1 + features) * width);
  std::vector<double> coefficients(linear, units.data);
  for (Index unit = 0; unit < width; ++unit) {
    for (Index i = 0; i <= features; ++i) hidden[i * width + unit] = units[unit][i];
    coefficients.insert(coefficients.end(), units[unit] + 1 + features, units[unit + 1]);
  }
  hidden_ = {device, hidden, 1 + features};

  const Matrix<const double> basis =
      dense(piece.basis.data(), 1 + rank, std::ssize(piece.basis) / (1 + rank));
  const bool factored = rank * (terms + basis.columns) < terms * basis.columns;
  if (factored) coefficients_ = {device, coefficients, terms};
  const Index depth = factored ? 1 + rank : terms;
  std::vector<double> last(depth * rows.size());
  for (Index column = 0; column < std::ssize(rows); ++column) {
    const Index row = rows[column];
    last[column] = row >= 0 ? basis[0][row] : std::nan("");
    for (Index k = 0; k < rank && row >= 0; ++k) {
      if (factored) last[(1 + k) * rows.size() + column] = basis[1 + k][row];
      for (Index term = 0; term < terms && !factored; ++term)
        last[term * rows.size() + column] += coefficients[term * rank + k] * basis[1 + k][row];
    }
  }
  last_ = {device, last, depth};
}

Index PieceLayers::work_rows(const RunPiece& piece) {
  const Shape& shape = piece.network.shape;
  return shape.inputs + shape.last_width() + 1 + shape.outputs;  // folding may add a unit
}

Matrix<double> PieceLayers::hidden_layer(Matrix<double> work, bool bell, double bias) const {
  const Index features = hidden_.view().rows - 1;
  const Matrix<double> units = work.row_range(features, hidden_.view().columns);
  device_.process(SmallLayer{.out = units,
                             .in = work.row_range(0, features),
                             .weights = hidden_.view(),
                             .bell = bell,
                             .bias = bias});
  return units;
}

void PieceLayers::later_layers(Matrix<double> out, Index first_row, Matrix<double> work, double bias) const {
  Matrix<double> in = work.row_range(0, hidden_.view().rows - 1 + hidden_.view().columns);
  if (const Index rank = coefficients_.view().columns; rank > 0) {
    const Matrix<double> coefficients = work.row_range(in.rows, rank);
    device_.process(SmallLayer{.out = coefficients, .in = in, .weights = coefficients_.view(), .bias = bias});
    in = coefficients;
  }
  device_.process(SmallLayer{
      .out = out, .in = in, .weights = last_.view().column_range(first_row, out.rows), .bias = bias});
}

void PieceLayers::evaluate(Matrix<double> out, Index first_row, Matrix<double> work) const {
  hidden_layer(work, true, 1);
  later_layers(out, first_row, work, 1);
}

void PieceLayers::differentiate(Matrix<double> out, Index first_row, Matrix<double> work,
                                Matrix<double> tangents) const {
  device_.process(
      BellTangents{.tangents = hidden_layer(tangents, false, 0), .sums = hidden_layer(work, false, 1)});
  later_layers(out, first_row, tangents, 0);
}

}  // namespace neurvec::detail

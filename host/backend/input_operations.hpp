// The operations that form initial states and parameters from formulas and from the caller's arrays.
#pragma once

#include <neurvec/host/expr/formulas.hpp>
#include <neurvec/kernels/matrix.hpp>

namespace neurvec::detail {

/// A node of a graph, whose operands come before it. A leaf is a constant, or else row `index` of the inputs.
struct FormulaNode {
  Operator op;
  int index;
  int first;
  int second;
  double value;
};

/// Interprets the nodes for each trajectory, so that nothing has to be compiled.
struct EvaluateFormulas {
  Matrix<double> out;
  Matrix<double> inputs;
  /// [node][trajectory], to work in.
  Matrix<double> values;
  const FormulaNode* nodes;
  const double* tables;
  /// The node of each row of `out`, which may overlap the inputs.
  const int* results;

  NEURVEC_HD Extent extent() const { return {1, inputs.columns}; }
  NEURVEC_HD void operator()(Index /*row*/, Index column) const {
    for (Index id = 0; id < values.rows; ++id) {
      const auto [op, index, first, second, value] = nodes[id];
      if (first >= 0) {
        values[id][column] = value_of(op, tables + index, values[first][column], values[second][column]);
      } else {
        values[id][column] = op == Operator::constant ? value : inputs[index][column];
      }
    }
    for (Index row = 0; row < out.rows; ++row) out[row][column] = values[results[row]][column];
  }
};

/// Reads an array with any strides. Column c is its trajectory `picked[c]`, or `first + c` if `picked` is
/// null.
template <class Real>
struct ReadStrided {
  Matrix<double> out;
  const Real* data;
  Index row_stride;
  Index trajectory_stride;
  Index first;
  const Index* picked;

  NEURVEC_HD Extent extent() const { return extent_of(out); }
  NEURVEC_HD void operator()(Index row, Index column) const {
    const Index trajectory = picked != nullptr ? picked[column] : first + column;
    out[row][column] = data[row * row_stride + trajectory * trajectory_stride];
  }
};

}  // namespace neurvec::detail

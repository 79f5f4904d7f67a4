// The operations of a corrector for the whole run, written once for both back ends. They work in float64: its
// weights are large and cancel.
#pragma once

#include <neurvec/kernels/matrix.hpp>

namespace neurvec::detail {

/// One row of a trajectory's inputs, with the range that a corrector was trained on.
struct RunAxis {
  int row = 0;
  bool logarithmic = false;
  double lowest = 0;
  double highest = 0;
};

/// Writes the leading axes' features, which run from -1 to 1 over their ranges, and each trajectory's place:
/// 0, or -1 if it is outside any axis's range or if its `base` is not finite.
struct Locate {
  using LaneType = double;
  static constexpr int registers = 2;

  Matrix<double> features;
  double* places;
  Matrix<double> inputs;
  const RunAxis* axes;
  Index axis_count;
  /// For each feature, its slope and intercept.
  const double* lines;
  Matrix<double> base;

  NEURVEC_HD Extent extent() const { return {1, inputs.columns}; }
  template <class Lanes>
  NEURVEC_HD void operator()(Index /*row*/, const Lanes& lanes) const {
    using V = typename Lanes::Value;
    using M = Math<V>;
    V probe(0);
    for (Index row = 0; row < base.rows; ++row) probe = mul_add(lanes.load(base[row]), V(0), probe);
    V place = M::choose_if_equal(probe, V(0), V(0), V(-1));
    for (Index i = 0; i < axis_count; ++i) {
      const V value = lanes.load(inputs[axes[i].row]);
      place = M::choose_if_less(value, V(axes[i].lowest), V(-1), place);
      place = M::choose_if_less(V(axes[i].highest), value, V(-1), place);
      if (i >= features.rows) continue;
      lanes.store(features[i], mul_add(axes[i].logarithmic ? neurvec::log(value) : value, V(lines[2 * i]),
                                       V(lines[2 * i + 1])));
    }
    lanes.store(places, place);
  }
};

/// Replaces each place of 0 with the piece that the trajectory's features lie in.
struct FindPieces {
  double* places;
  Matrix<double> features;
  /// [split][offset, then a weight for each feature].
  Matrix<double> planes;
  /// [split][below 0, then not]: a later split, or the complement of a piece.
  const int* sides;

  NEURVEC_HD Extent extent() const { return {1, features.columns}; }
  NEURVEC_HD void operator()(Index /*row*/, Index column) const {
    if (places[column] < 0) return;
    int next = 0;
    while (next >= 0) {
      double height = planes[next][0];
      for (Index i = 0; i < features.rows; ++i)
        height = mul_add(planes[next][1 + i], features[i][column], height);
      next = sides[2 * next + (height < 0 ? 0 : 1)];
    }
    places[column] = ~next;
  }
};

/// Puts a trajectory outside the range if its inputs are not those that follow from the others.
struct MarkUnderived {
  double* places;
  Matrix<double> given;
  Matrix<double> derived;

  NEURVEC_HD Extent extent() const { return {1, given.columns}; }
  NEURVEC_HD void operator()(Index /*row*/, Index column) const {
    for (Index row = 0; row < given.rows; ++row) {
      const double value = given[row][column];
      if (!(neurvec::fabs(value - derived[row][column]) <= 1e-13 * neurvec::fabs(value))) places[column] = -1;
    }
  }
};

/// Gives the place -2 to a trajectory that is in range, but not clear of an event or a switch. Column c of
/// `clearances` is trajectory `order[c]`, or c if that is null.
struct MarkUnclear {
  double* places;
  Matrix<double> clearances;
  const Index* order;

  NEURVEC_HD Extent extent() const { return {1, clearances.columns}; }
  NEURVEC_HD void operator()(Index /*row*/, Index column) const {
    double& place = places[order != nullptr ? order[column] : column];
    for (Index row = 0; row < clearances.rows; ++row) {
      if (!(clearances[row][column] > 0) && place >= 0) place = -2;
    }
  }
};

/// Looks up each trajectory's key for sorting by its place. `table` starts with that of the place -2.
struct KeysOfPlaces {
  Index* keys;
  Matrix<double> places;
  const Index* table;

  NEURVEC_HD Extent extent() const { return extent_of(places); }
  NEURVEC_HD void operator()(Index row, Index column) const {
    keys[column] = table[static_cast<int>(places[row][column]) + 2];
  }
};

/// A dense layer too small for a GEMM to pay. A column's bits do not depend on its position.
struct SmallLayer {
  using LaneType = double;
  /// Twelve sums fill a CPU's registers.
  static constexpr int registers = 2;
  static constexpr int block = 6;

  Matrix<double> out;
  Matrix<double> in;
  /// [the bias, then each input][output].
  Matrix<double> weights;
  /// Whether each sum z becomes 1 / (z^2 + 1), the curve of a folded rational. The outputs must then be even.
  bool bell = false;
  /// What the bias is multiplied by: 0 for tangents.
  double bias = 1;

  NEURVEC_HD Extent extent() const { return {(out.rows + block - 1) / block, out.columns}; }
  template <class Lanes>
  NEURVEC_HD void operator()(Index index, const Lanes& lanes) const {
    fill<block>(index * block, lanes);
  }

 private:
  template <int Count, class Lanes>
  NEURVEC_HD void fill(Index first, const Lanes& lanes) const {
    using V = typename Lanes::Value;
    if constexpr (Count > 1) {
      if (first + Count > out.rows) return fill<Count - 1>(first, lanes);
    }
    Vec<V, Count> sums;
    NEURVEC_UNROLL(Count)
    for (int i = 0; i < Count; ++i) sums[i] = V(bias * weights[0][first + i]);
    for (Index row = 0; row < in.rows; ++row) {
      const V value = lanes.load(in[row]);
      NEURVEC_UNROLL(Count)
      for (int i = 0; i < Count; ++i) sums[i] = mul_add(V(weights[1 + row][first + i]), value, sums[i]);
    }
    if (bell) {
      // Two units share a division.
      NEURVEC_UNROLL(Count)
      for (int i = 0; i + 1 < Count; i += 2) {
        const V one = mul_add(sums[i], sums[i], V(1));
        const V other = mul_add(sums[i + 1], sums[i + 1], V(1));
        const V inverse = V(1) / (one * other);
        sums[i] = other * inverse;
        sums[i + 1] = one * inverse;
      }
    }
    NEURVEC_UNROLL(Count)
    for (int i = 0; i < Count; ++i) lanes.store(out[first + i], sums[i]);
  }
};

/// Replaces the tangents of `sums` with those of 1 / (z^2 + 1).
struct BellTangents {
  using LaneType = double;

  Matrix<double> tangents;
  Matrix<double> sums;

  NEURVEC_HD Extent extent() const { return extent_of(sums); }
  template <class Lanes>
  NEURVEC_HD void operator()(Index row, const Lanes& lanes) const {
    using V = typename Lanes::Value;
    const V z = lanes.load(sums[row]);
    const V below = mul_add(z, z, V(1));
    lanes.store(tangents[row], V(-2) * z * lanes.load(tangents[row]) / (below * below));
  }
};

/// Column c of `out` is column `picked[c]` of `in`, or column c if that is null, plus any `base`. Those two
/// have `gap` further rows after every `run` rows of `in`.
template <class Real>
struct Assemble {
  Matrix<Real> out;
  Matrix<double> in;
  const Index* picked;
  Matrix<double> base;
  Index run;
  Index gap;

  NEURVEC_HD Extent extent() const { return {in.rows, out.columns}; }
  NEURVEC_HD void operator()(Index row, Index column) const {
    const double value = in[row][picked != nullptr ? picked[column] : column];
    if (gap > 0) row += row / run * gap;
    out[row][column] = static_cast<Real>(row < base.rows ? value + base[row][column] : value);
  }
};

/// Column c of `in` goes to column `places[c]` of `out`.
template <class Real>
struct Scatter {
  Matrix<Real> out;
  Matrix<Real> in;
  const Index* places;

  NEURVEC_HD Extent extent() const { return extent_of(in); }
  NEURVEC_HD void operator()(Index row, Index column) const { out[row][places[column]] = in[row][column]; }
};

}  // namespace neurvec::detail

// The bins in which the outermost values of an ensemble are counted, on either back end.
#pragma once

#include <vector>

#include <neurvec/kernels/matrix.hpp>

namespace neurvec::detail {

/// Its values are multiplied by the tail's side. It is at most 1/64 of their size wide, and of their distance
/// from the row's centre.
struct TailBin {
  static constexpr int key_bits = 19;

  int row;
  /// Rises with the values. It takes `key_bits`, with its sign.
  int key;
  Index count;
  double least;
  double most;

  static NEURVEC_HD TailBin of(Index row, double value, double centre) {
    return {.row = static_cast<int>(row),
            .key = coarse_order(value) + coarse_order(value - centre),
            .count = 1,
            .least = value,
            .most = value};
  }

  NEURVEC_HD TailBin with(const TailBin& other) const {
    return {.row = row,
            .key = key,
            .count = count + other.count,
            .least = lower_to(least, other.least),
            .most = raise_to(most, other.most)};
  }

 private:
  /// Rises with the value, by 64 for each doubling of its size.
  static NEURVEC_HD int coarse_order(double value) {
    const auto size = static_cast<int>(bit_cast<unsigned long long>(neurvec::fabs(value)) >> 46U);
    return value < 0 ? -size : size;
  }
};

/// Some rows of an ensemble, as a tail sees them.
template <class Real>
struct TailValues {
  Matrix<Real> values;
  /// Null, or not 0 for the columns that do not count.
  const Index* left_out;
  double side;

  /// It is never -0.
  NEURVEC_HD double at(Index row, Index column) const { return side * values[row][column] + 0.0; }
  /// `floor` is NaN while any value can be among the outermost.
  NEURVEC_HD bool is_beyond(double floor, Index row, Index column) const {
    const double value = at(row, column);
    return !(value <= floor) && neurvec::fabs(value) >= 0 && (left_out == nullptr || left_out[column] == 0);
  }
};

struct TailShape {
  /// 1 for the upper tail, and -1 for the lower.
  double side;
  /// A bin is dropped once this many values lie beyond it.
  Index depth;
  /// For each row, multiplied by the side.
  std::vector<double> centres;
};

/// The bins of one tail of every row, in a GPU's memory. Only one thread at a time may use it.
class TailBins {
 public:
  TailBins() = default;
  TailBins(const TailBins&) = delete;
  TailBins& operator=(const TailBins&) = delete;
  virtual ~TailBins() = default;

  /// `values` starts at row `first_row`.
  virtual void add(Index first_row, Matrix<float> values, const Index* left_out) = 0;
  virtual void add(Index first_row, Matrix<double> values, const Index* left_out) = 0;
  virtual std::vector<TailBin> download() const = 0;
};

}  // namespace neurvec::detail

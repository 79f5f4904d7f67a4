// The outermost values of an ensemble, from which quantiles far in a tail are read. No pilot run could
// foresee where those lie.
#pragma once

#include <array>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include <neurvec/kernels/matrix.hpp>

namespace neurvec::detail {

/// One tail of every row. Values are counted in bins that are at most 1/64 of their size wide, and of their
/// distance from the row's centre. A bin is dropped once enough values lie beyond it, so what is read does
/// not depend on the order in which they came.
class Tail {
 public:
  /// `side` is 1 for the upper tail and -1 for the lower. The outermost `depth` values can be read.
  Tail(double side, Index depth, const std::vector<double>& centres);

  /// `values` is in host memory, and starts at row `first_row`. It passes over NaN, and over the columns
  /// where `left_out`, which may be empty, is not 0. Several threads may call it at once.
  template <class Real>
  void add(Index first_row, Matrix<const Real> values, const std::vector<Index>& left_out);

  /// The value that has `rank` others beyond it, interpolated between whole ranks.
  double at(Index row, double rank) const;

  void append_bytes(std::string& bytes) const;
  /// Takes what it reads off `bytes`.
  void merge(std::string_view& bytes);

 private:
  /// Its values are multiplied by the side.
  struct Bin {
    Index key;
    Index count;
    double least;
    double most;
  };

  struct Row {
    double centre = 0;
    /// No value up to this can be among the outermost; NaN while any can.
    double floor = 0;
    Index count = 0;
    /// From the outermost.
    std::vector<Bin> bins = {};
  };

  void insert(Row& row, const Bin& bin) const;
  static double value_at(const Row& row, Index rank);

  double side_;
  Index depth_;
  std::vector<Row> rows_;
  std::array<std::mutex, 64> locks_;
};

}  // namespace neurvec::detail

// The outermost values of an ensemble, from which quantiles far in a tail are read. No pilot run could
// foresee where those lie.
#pragma once

#include <array>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include <neurvec/host/backend/tail_bins.hpp>

namespace neurvec::detail {

/// One tail of every row. A bin is dropped once enough values lie beyond it, so what is read does not depend
/// on the order in which they came.
class Tail {
 public:
  /// `side` is 1 for the upper tail and -1 for the lower. The outermost `depth` values can be read.
  Tail(double side, Index depth, const std::vector<double>& centres);

  const TailShape& shape() const { return shape_; }

  /// As TailBins::add, for host memory. Several threads may call it at once.
  template <class Real>
  void add(Index first_row, Matrix<Real> values, const Index* left_out);
  void add(const std::vector<TailBin>& bins);

  /// The value that has `rank` others beyond it, interpolated between whole ranks.
  double at(Index row, double rank) const;

  void append_bytes(std::string& bytes) const;
  /// Takes what it reads off `bytes`.
  void merge(std::string_view& bytes);

 private:
  struct Row {
    /// No value up to this can be among the outermost; NaN while any can.
    double floor = Limits<double>::not_a_number();
    Index count = 0;
    /// From the outermost.
    std::vector<TailBin> bins = {};
  };

  void insert(const TailBin& bin);
  static double value_at(const Row& row, Index rank);

  TailShape shape_;
  std::vector<Row> rows_;
  std::array<std::mutex, 64> locks_;
};

}  // namespace neurvec::detail

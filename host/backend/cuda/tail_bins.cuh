// Keeps the bins of a tail on the GPU, as sorted lists. Only they go to the host, once, at the end.
#pragma once

#include <neurvec/host/backend/cuda/algorithms.hpp>
#include <neurvec/nn/detail/buffer.hpp>

namespace neurvec::detail {

template <class Real>
struct MarkBeyondFloor {
  Matrix<Index> marks;
  TailValues<Real> seen;
  const double* floors;

  NEURVEC_HD Extent extent() const { return extent_of(marks); }
  NEURVEC_HD void operator()(Index row, Index column) const {
    marks[row][column] = seen.is_beyond(floors[row], row, column) ? 1 : 0;
  }
};

/// Lists the `kept` bins, and then one for each of the values `picked`. Their keys sort them by row, counted
/// from `first_listed`, and then from the outermost.
template <class Real>
struct ListBins {
  Matrix<TailBin> bins;
  Index* keys;
  Matrix<TailBin> kept;
  TailValues<Real> seen;
  const Index* picked;
  const double* centres;
  Index first_row;
  Index first_listed;

  NEURVEC_HD Extent extent() const { return extent_of(bins); }
  NEURVEC_HD void operator()(Index /*row*/, Index place) const {
    const TailBin bin = bins[0][place] =
        place < kept.columns ? kept[0][place] : bin_of(picked[place - kept.columns]);
    keys[place] = ((bin.row - first_listed) << TailBin::key_bits) + (1 << (TailBin::key_bits - 1)) - bin.key;
  }

 private:
  NEURVEC_HD TailBin bin_of(Index element) const {
    const Index row = element / seen.values.columns;
    return TailBin::of(first_row + row, seen.at(row, element % seen.values.columns),
                       centres[first_row + row]);
  }
};

/// Marks the bins that have fewer than `depth` values beyond them. The first of a row that has not raises its
/// floor.
struct MarkOutermost {
  Index* marks;
  Matrix<TailBin> bins;
  const Index* beyond;
  Index depth;
  double* floors;

  NEURVEC_HD Extent extent() const { return extent_of(bins); }
  NEURVEC_HD void operator()(Index /*row*/, Index place) const {
    marks[place] = beyond[place] < depth ? 1 : 0;
    const TailBin& bin = bins[0][place];
    if (marks[place] == 0 && beyond[place - 1] < depth)
      floors[bin.row] = neurvec::fmax(floors[bin.row], bin.most);
  }
};

/// `Gpu` is the device, with its `map` and `with_algorithms`.
template <class Gpu>
class GpuTailBins final : public TailBins {
 public:
  GpuTailBins(Gpu& gpu, const TailShape& shape)
      : gpu_(gpu),
        side_(shape.side),
        depth_(shape.depth),
        centres_(gpu, shape.centres),
        floors_(filled(gpu, 1, std::ssize(shape.centres), Limits<double>::not_a_number())),
        lists_((shape.centres.size() - 1) / list_rows + 1) {}

  void add(Index first_row, Matrix<float> values, const Index* left_out) override {
    add_all(first_row, values, left_out);
  }
  void add(Index first_row, Matrix<double> values, const Index* left_out) override {
    add_all(first_row, values, left_out);
  }

  std::vector<TailBin> download() const override {
    std::vector<TailBin> all;
    for (const Buffer<TailBin>& list : lists_) {
      const std::vector<TailBin> bins = detail::download(gpu_, list.view());
      all.insert(all.end(), bins.begin(), bins.end());
    }
    return all;
  }

 private:
  /// The rows that share a list.
  static constexpr Index list_rows = 64;
  /// The memory that a value takes while it is sorted in, at most.
  static constexpr Index value_bytes = 160;

  template <class Real>
  void add_all(Index first_row, Matrix<Real> values, const Index* left_out) {
    const Index most = std::min(gpu_.facts().most_chunk_bytes / (4 * value_bytes), Index{1} << 24);
    for (Index row = 0, rows = 0; row < values.rows; row += rows) {
      rows = std::min(values.rows - row, list_rows - (first_row + row) % list_rows);
      const Index columns = most / rows + 1;
      for (Index column = 0; column < values.columns; column += columns) {
        sort_in(first_row + row,
                TailValues<Real>{.values = values.row_range(row, rows).column_range(
                                     column, std::min(columns, values.columns - column)),
                                 .left_out = left_out != nullptr ? left_out + column : nullptr,
                                 .side = side_});
      }
    }
  }

  template <class Real>
  void sort_in(Index first_row, const TailValues<Real>& seen) {
    const auto [rows, columns] = extent_of(seen.values);
    const Buffer<Index> chosen(gpu_, 2, rows * columns);
    gpu_.map(MarkBeyondFloor<Real>{
        .marks = dense(chosen.data(), rows, columns), .seen = seen, .floors = floors_.data() + first_row});
    const Index added = gpu_.select(chosen.view().row_range(0, 1), chosen.view()[1]);
    if (added == 0) return;
    Buffer<TailBin>& list = lists_[first_row / list_rows];
    const Buffer<TailBin> bins(gpu_, 2, list.view().columns + added);
    const Buffer<Index> work(gpu_, 3, bins.view().columns);
    gpu_.map(ListBins<Real>{.bins = bins.view().row_range(0, 1),
                            .keys = work.data(),
                            .kept = list.view(),
                            .seen = seen,
                            .picked = chosen.view()[1],
                            .centres = centres_.data(),
                            .first_row = first_row,
                            .first_listed = first_row - first_row % list_rows});
    list = outermost(merged(bins.view(), work.view()), work.view());
  }

  /// Sorts the first row of `bins` by that of `work`, and merges those of one key into the second.
  Matrix<TailBin> merged(Matrix<TailBin> bins, Matrix<Index> work) const {
    return gpu_.with_algorithms([&](const Algorithms& algorithms) {
      algorithms.sort(work.row_range(0, 1), list_rows << TailBin::key_bits, work[1], work[2]);
      return dense(bins[1], 1, algorithms.merge_bins(work.row_range(1, 1), work[2], bins[0], bins[1]));
    });
  }

  Buffer<TailBin> outermost(Matrix<TailBin> bins, Matrix<Index> work) const {
    gpu_.with_algorithms([&](const Algorithms& algorithms) { algorithms.count_beyond(bins, work[0]); });
    gpu_.map(MarkOutermost{
        .marks = work[1], .bins = bins, .beyond = work[0], .depth = depth_, .floors = floors_.data()});
    Buffer<TailBin> kept(gpu_, 1, gpu_.select(dense(work[1], 1, bins.columns), work[2]));
    gpu_.map(Gather<TailBin, TailBin>{.out = kept.view(), .in = bins, .picked = work[2]});
    return kept;
  }

  Gpu& gpu_;
  double side_;
  Index depth_;
  Buffer<double> centres_;
  /// For each row: no value up to this can be among the outermost.
  Buffer<double> floors_;
  std::vector<Buffer<TailBin>> lists_;
};

}  // namespace neurvec::detail

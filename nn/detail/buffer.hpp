// Owned device memory, and copies to, from and within it.
#pragma once

#include <algorithm>
#include <memory>
#include <vector>

#include <neurvec/nn/detail/compute.hpp>

namespace neurvec::detail {

template <class T>
void transfer(Compute& compute, Transfer::Direction direction, Matrix<T> to, const T* from,
              Index from_stride) {
  if (to.rows == 0 || to.columns == 0) return;
  const auto bytes = [](Index count) { return static_cast<std::size_t>(count) * sizeof(T); };
  const Transfer request{.direction = direction,
                         .to = to.data,
                         .to_pitch = bytes(to.stride),
                         .from = from,
                         .from_pitch = bytes(from_stride),
                         .bytes = bytes(to.columns),
                         .rows = static_cast<std::size_t>(to.rows)};
  compute.transfer(request);
}

template <class T>
void copy(Compute& compute, Matrix<T> to, Matrix<T> from) {
  transfer(compute, Transfer::Direction::within_device, to, from.data, from.stride);
}

/// `values` are dense, with the shape of `to`.
template <class T>
void upload(Compute& compute, Matrix<T> to, const T* values) {
  transfer(compute, Transfer::Direction::to_device, to, values, to.columns);
}

template <class T>
void download(Compute& compute, Matrix<T> host, Matrix<T> from) {
  transfer(compute, Transfer::Direction::to_host, host, from.data, from.stride);
}

template <class T>
std::vector<T> download(Compute& compute, Matrix<T> from) {
  std::vector<T> values(static_cast<std::size_t>(from.rows * from.columns));
  download(compute, dense(values.data(), from.rows, from.columns), from);
  return values;
}

template <class To, class From>
std::vector<To> converted(const std::vector<From>& values) {
  std::vector<To> result(values.size());
  std::transform(values.begin(), values.end(), result.begin(),
                 [](From value) { return static_cast<To>(value); });
  return result;
}

/// A dense matrix in device memory. It starts uninitialised, and must not outlive its Compute.
template <class T>
class Buffer {
 public:
  Buffer() = default;
  Buffer(Compute& compute, Index rows, Index columns)
      : memory_(static_cast<T*>(compute.allocate(
                    static_cast<std::size_t>(std::max<Index>(rows * columns, 1)) * sizeof(T))),
                Release{&compute}),
        rows_(rows),
        columns_(columns) {}
  /// A copy of `values`, as `rows` rows.
  Buffer(Compute& compute, const std::vector<T>& values, Index rows = 1)
      : Buffer(compute, rows, std::ssize(values) / rows) {
    upload(compute, view(), values.data());
  }

  T* data() const { return memory_.get(); }
  Matrix<T> view() const { return dense(data(), rows_, columns_); }
  Matrix<T> first_columns(Index count) const { return view().column_range(0, count); }

 private:
  struct Release {
    Compute* compute;
    void operator()(T* memory) const { compute->release(memory); }
  };

  std::unique_ptr<T, Release> memory_;
  Index rows_ = 0;
  Index columns_ = 0;
};

template <class Real>
Buffer<Real> filled(Compute& compute, Index rows, Index columns, Real value) {
  Buffer<Real> buffer(compute, rows, columns);
  compute.run(Fill<Real>{buffer.view(), value});
  return buffer;
}

/// Of each row, without any NaN.
template <class Real>
std::vector<Moments> moments_of(Compute& compute, Matrix<Real> values) {
  const Buffer<Moments> totals(compute, std::vector<Moments>(values.rows));
  compute.add_moments(totals.data(), values, nullptr);
  return download(compute, totals.view());
}

/// Calls `work(worker, first, count)` for tiles of at most `tile` columns that cover `columns`. A worker
/// always gets the same tiles, in order.
template <class Work>
void for_each_tile(Compute& compute, int workers, Index columns, Index tile, const Work& work) {
  compute.in_parallel(workers, [&](int worker) {
    for (Index first = worker * tile; first < columns; first += workers * tile)
      work(worker, first, std::min(tile, columns - first));
  });
}

}  // namespace neurvec::detail

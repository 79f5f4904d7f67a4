// What the network needs from a back end: memory, matrix products, and element-wise operations.
#pragma once

#include <cstddef>
#include <cstring>
#include <functional>
#include <variant>
#include <vector>

#include <neurvec/kernels/moments.hpp>
#include <neurvec/kernels/sampling.hpp>
#include <neurvec/nn/detail/operations.hpp>

namespace neurvec::detail {

template <template <class> class... Family>
using NetworkOperationsOf =
    std::variant<Family<float>..., Family<double>..., Gather<float, float>, Gather<float, double>,
                 Gather<double, float>, Gather<double, double>, Gather<Index, Index>, UnitJacobian>;
using NetworkOperation = NetworkOperationsOf<Fill, Standardise, Activate, ActivateBackward, SquaredError,
                                             AdamUpdate, KeepPoleFree>;

enum class Transposed : unsigned char { neither, left, right };

/// out = scale * left * right + keep * out. With `keep` 0, `out` is not read.
template <class Real>
struct Product {
  Matrix<Real> out;
  Matrix<Real> left;
  Matrix<Real> right;
  Transposed transposed = Transposed::neither;
  Real keep = 0;
  Real scale = 1;
  /// Whether a GPU may round float32 operands to TF32's 11 bits, for its tensor cores.
  bool tf32 = false;

  Index depth() const { return transposed == Transposed::left ? left.rows : left.columns; }
};

/// `rows` runs of `bytes` each, `pitch` bytes apart.
struct Transfer {
  enum class Direction : unsigned char { to_device, to_host, within_device };

  Direction direction;
  void* to;
  std::size_t to_pitch;
  const void* from;
  std::size_t from_pitch;
  std::size_t bytes;
  std::size_t rows;

  /// For one whose two ends are both in host memory.
  void copy_on_host() const {
    for (std::size_t row = 0; row < rows; ++row)
      std::memcpy(static_cast<char*>(to) + row * to_pitch, static_cast<const char*>(from) + row * from_pitch,
                  bytes);
  }
};

/// Calls take effect in order, perhaps after they return; one that reads or writes host memory is done with
/// it on return. Failures are thrown.
class Compute {
 public:
  Compute() = default;
  Compute(const Compute&) = delete;
  Compute& operator=(const Compute&) = delete;
  virtual ~Compute() = default;

  virtual void* allocate(std::size_t bytes) = 0;
  virtual void release(void* memory) noexcept = 0;
  virtual void transfer(const Transfer& transfer) = 0;
  virtual void synchronize() = 0;

  virtual void run(const NetworkOperation& operation) = 0;
  virtual void multiply(const Product<float>& product) = 0;
  virtual void multiply(const Product<double>& product) = 0;
  /// Adds `rows * transpose(rows)` to the lower triangle of `out`.
  virtual void add_gram(Matrix<double> out, Matrix<double> rows) = 0;
  /// Fills `order` with a random permutation of 0 to `count - 1`.
  virtual void shuffle(Index* order, Index count, const RandomKey& key) = 0;
  /// Merges each row's moments into `totals`: without any NaN, and without the columns where `left_out`,
  /// which may be null, is not 0.
  virtual void add_moments(Moments* totals, Matrix<float> values, const Index* left_out) = 0;
  virtual void add_moments(Moments* totals, Matrix<double> values, const Index* left_out) = 0;

  /// Whether `record` saves any time.
  virtual bool records() const { return false; }
  /// Returns what repeats the calls that `work` makes, with the same arguments. None of them may touch host
  /// memory, allocate or wait. The result must not outlive this.
  virtual std::function<void()> record(const std::function<void()>& work) { return work; }

  /// How many ways to split a computation so that `in_parallel` fills the device.
  virtual int workers() const = 0;
  /// Columns to work on at a time: what fits a CPU's cache, or fills a GPU.
  virtual Index tile_columns() const = 0;
  /// Calls `work(0)` to `work(count - 1)`, perhaps at once, and rethrows the first exception. Each call sees
  /// what was queued before, and later calls see what it queued.
  virtual void in_parallel(int count, const std::function<void(int)>& work) = 0;
};

}  // namespace neurvec::detail

// Where a run is most likely to be wrong: the trajectories at the extremes of its inputs, outputs, summaries
// and step counts. They are the same however the ensemble is cut up.
#pragma once

#include <map>
#include <string>
#include <vector>

#include <neurvec/host/solver/propagator.hpp>

namespace neurvec::detail {

class Extremes {
 public:
  enum class Kind : unsigned char { output, steps, summary, input };
  struct Quantity {
    Kind kind;
    /// Of the output, summary or input; and the frame of an output.
    int index = 0;
    Index frame = 0;

    auto operator<=>(const Quantity&) const = default;
  };

  /// Whether this is one of the few frames that are searched.
  static bool looks_at(Index frame, Index frames);

  void add(const Quantity& quantity, const ValueRange& range);
  void merge(const Extremes& other);
  std::string bytes() const;
  /// Takes what `bytes` gave off the front.
  static Extremes take(std::string_view& bytes);

  /// At most `most` trajectories, the likeliest first. `sizes` has each output's usual size.
  std::vector<Index> suspects(const std::vector<double>& sizes, Index most) const;

 private:
  std::map<Quantity, ValueRange> ranges_;
};

/// Finds the extremes of a chunk on its device. Values that are not finite are passed over.
template <class Real>
class ExtremeSearch {
 public:
  explicit ExtremeSearch(Device& device) : device_(device) {}

  /// One for each row, with columns in the place of trajectories. With `interleaved`, `values` has one row,
  /// in which that many quantities alternate.
  std::vector<ValueRange> run(Matrix<Real> values, Index interleaved = 1);

 private:
  Device& device_;
  Buffer<Real> found_;
};

}  // namespace neurvec::detail

// Measures each trajectory's error in units of a tolerance.
#pragma once

#include <vector>

#include <neurvec/host/config/config.hpp>
#include <neurvec/host/solver/trace.hpp>

namespace neurvec::detail {

/// A trace's rows are [frame][output], and then the summaries.
inline const double* row_of(const Trace& trace, Index row) {
  const Index frame_rows = trace.frames * trace.states;
  return row < frame_rows ? trace.values.data() + row * trace.trajectories
                          : trace.summaries.data() + (row - frame_rows) * trace.trajectories;
}

struct Measured {
  bool frames = false;
  /// Whether tolerance.mse holds over all frames, as well as at the last.
  bool every_frame = false;
  /// Each is held to the tolerance on its own.
  bool summaries = false;
};

/// A miss is a mean squared error over that which the tolerance allows, so 1 just meets it. It is infinite,
/// never NaN, where only one of two values is finite.
class Yardstick {
 public:
  /// `sizes` has each output's and then each summary's. One of 0 is not measured.
  Yardstick(const Tolerance& tolerance, const std::vector<double>& sizes, const Trace& truth,
            Measured measured);

  /// For each row, what its squared error counts for in the sum of all misses.
  std::vector<double> weights() const;
  /// For each trajectory, the worst of its misses. With `strict`, hiding a failure is a miss too.
  std::vector<double> misses(const Trace& result, const Trace& truth, bool strict) const;
  /// The worst mean miss, plus three standard errors of a sample of `audited` trajectories, or of this one if
  /// that is smaller.
  double bound(const Trace& result, const Trace& truth, Index audited, bool strict = false) const;

 private:
  /// Rows that are held to the tolerance together.
  struct Group {
    Index first;
    std::vector<double> weights;
  };

  static std::vector<double> misses_of(const Group& group, const Trace& result, const Trace& truth,
                                       bool strict);

  Index rows_;
  std::vector<Group> groups_;
};

/// The root mean square of each output over the run, then of each summary, over the finite values of the
/// trajectories that did not fail.
std::vector<double> sizes_of(const Trace& truth);

}  // namespace neurvec::detail

// How far a trace is from the truth. Every job measures errors with these.
#pragma once

#include <cmath>
#include <vector>

#include <neurvec/host/accuracy/trace.hpp>
#include <neurvec/host/config/config.hpp>

namespace neurvec::detail {

/// A GPU keeps the subnormal numbers that the CPU, which may judge it, takes for 0.
inline bool is_no_error(double error) {
  return std::abs(error) < Limits<double>::least;
}

/// The root mean square of each output over the run, then of each summary, over the finite values of the
/// trajectories that did not fail. Left out too are a start that dwarfs the rest, and rare stops.
std::vector<double> output_sizes(const Trace& trace);
/// The same, raised to `least_size`, so that an output which is 0 throughout is still measured.
std::vector<double> nonzero_sizes(const Trace& trace);

struct Measured {
  bool frames = false;
  /// Whether tolerance.mse holds over all frames, as well as at the last.
  bool every_frame = false;
  /// Each is held to the tolerance on its own.
  bool summaries = false;
};

/// A scaled error is a mean squared error over that which the tolerance allows, so 1 just meets it:
///
///   mean over rows of ((result - truth) / (tolerance.relative * size))^2,
///   or of (result - truth)^2 / tolerance.mse
///
/// It is infinite, never NaN, where a value is not finite.
class ErrorNorm {
 public:
  /// `sizes` has each output's and then each summary's. One of 0 is not measured.
  ErrorNorm(const Tolerance& tolerance, const std::vector<double>& sizes, const Trace& truth,
            Measured measured);

  /// For each row, what its squared error counts for in the sum of all scaled errors.
  std::vector<double> weights() const;
  /// For each row, its mean share of that sum over the trajectories.
  std::vector<double> by_row(const Trace& result, const Trace& truth) const;

  /// For each trajectory, the worst of its scaled errors. These two pass over a value that is the same NaN or
  /// infinity in both traces, and a trajectory whose truth failed. With `strict`, the result must fail there
  /// too.
  std::vector<double> scaled_errors(const Trace& result, const Trace& truth, bool strict) const;
  /// The worst mean scaled error, plus three standard errors of a sample of `audited` trajectories, or of
  /// this one if that is smaller.
  double bound(const Trace& result, const Trace& truth, Index audited, bool strict = false) const;

 private:
  /// Rows that are held to the tolerance together, each with the error that it is allowed.
  struct Group {
    Index first;
    std::vector<double> allowed;

    double share(Index row, double error) const;
    std::vector<double> by_trajectory(const Trace& result, const Trace& truth, bool strict) const;
  };

  Index rows_;
  std::vector<Group> groups_;
};

/// [frame][output]: the shares of the squared relative error, which is in units of each output's size in
/// `truth`, or in `result` if that is 0.
std::vector<double> relative_error_shares(const Trace& result, const Trace& truth);
/// The root of their sum.
double relative_error(const Trace& result, const Trace& truth);

/// The mean over rows and columns. It is infinite, never NaN, if any value is not finite.
double mean_squared_error(Matrix<const double> a, Matrix<const double> b);
/// The same at each frame.
std::vector<double> error_curve(const Trace& a, const Trace& b);

}  // namespace neurvec::detail

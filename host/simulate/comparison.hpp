// Some of a run's trajectories, by its own solver and by an accurate one, and the error of each.
#pragma once

#include <vector>

#include <neurvec/host/accuracy/error_norm.hpp>
#include <neurvec/host/simulate/run.hpp>

namespace neurvec::detail {

/// Above the first of these relative errors, a sample's result is plainly wrong. Above the second, one
/// trajectory's is: the worst of many is always some times the usual.
inline constexpr double plainly_wrong = 1e-2;
inline constexpr double plainly_wrong_alone = 0.05;

struct Comparison {
  Timeline timeline;
  /// Their numbers in the run, and their inputs.
  std::vector<Index> picked;
  std::vector<double> inputs;
  Trace result = {};
  Method accurate = {};
  Trace truth = {};

  Index count() const { return std::ssize(picked); }
  /// The outputs, and then the summaries.
  Index quantities() const { return truth.states + std::ssize(truth.summaries) / truth.trajectories; }
  /// Whether neither solver failed on this one.
  std::vector<bool> finished() const;
  /// Only these columns of it.
  Comparison part(const std::vector<Index>& columns) const;
  /// With the columns of `other` after its own.
  Comparison joined(const Comparison& other) const;

  /// The root mean square of one trajectory's error in a quantity, and of its true value, after the start. A
  /// value that is a number under one solver only has an infinite error.
  struct Deviation {
    double error;
    double size;
  };
  Deviation deviation(Index quantity, Index column) const;
};

/// By `accurate`, with every switch located. A sample is too small to fill a GPU, so the CPU may take it.
Trace sample_truth(const Dynamics& dynamics, const Method& accurate, const Timeline& timeline,
                   const std::vector<double>& inputs);

/// Solves the trajectories `picked` both ways.
Comparison compare(const Run& run, const Method& accurate, const Timeline& timeline,
                   const std::vector<Index>& picked);

/// Where the accurate solver cannot get on, it must give up after a small multiple of the run's own work.
Method limited(Method accurate, const Method& own, double run_work);

/// By quantity: 0, or for a derivative the size below which it is lost in the error of its own value. That is
/// a share of the value's size over the direction's.
std::vector<double> least_derivative_sizes(const Run& run, const Comparison& sample);

/// Its summaries then stand in for its frames.
bool gives_summaries_only(const Run& run);

}  // namespace neurvec::detail

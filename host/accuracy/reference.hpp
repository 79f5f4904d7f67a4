// The solver whose states stand for the true ones, for an ensemble that has none known beforehand.
#pragma once

#include <string>
#include <vector>

#include <neurvec/host/accuracy/error_norm.hpp>
#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail {

struct Reference {
  /// The most accurate solver that was tried, and the cheapest whose error is far below the tolerance. If
  /// none is known to be, they are the same.
  Method tightest;
  Method sufficient;
  /// Empty, or why even the tightest cannot be trusted.
  std::string obstacle = {};
  /// The tightest's evaluations per unit of time, or what its adaptive steps cost in them.
  double work = 0;
  /// Whether the stiff scheme took over a quarter of the first solve's steps.
  bool stiff = false;
  /// By output, whether it is mere rounding, which no solver reproduces.
  std::vector<bool> noisy = {};
};

/// Solves in float64 ever more accurately. The gap between two solves estimates the looser one's error.
struct ReferenceSearch {
  Tolerance tolerance;
  /// Each further solve divides the rtol by `factor`, or halves the fixed step.
  Method first;
  double factor;
  /// After two solves, it starts none that would end much later than this.
  double seconds = infinity;

  Reference run(const Dynamics& dynamics, const Timeline& timeline, const std::vector<double>& inputs) const;
};

}  // namespace neurvec::detail

// One figure for both kinds of tolerance, so that a search has a single number to bring down.
#pragma once

#include <string>
#include <vector>

#include <neurvec/host/accuracy/error_norm.hpp>

namespace neurvec::detail {

/// The figure is an MSE. If only a relative tolerance is given, it is the square of the relative error; with
/// both, it is whichever is further above its own tolerance, as an MSE.
struct Goal {
  Tolerance tolerance = {};

  bool relative_only() const { return tolerance.relative > 0 && tolerance.mse == 0; }
  double limit() const { return relative_only() ? tolerance.relative * tolerance.relative : tolerance.mse; }

  double figure(const Trace& result, const Trace& truth) const;
  /// At each frame, as if no other were saved.
  std::vector<double> curve(const Trace& result, const Trace& truth) const;

  /// A figure as it is reported: its key, its value, and both as text.
  const char* key() const { return relative_only() ? "relative_error" : "mse"; }
  double reported(double figure) const;
  std::string text(double figure) const;
};

}  // namespace neurvec::detail

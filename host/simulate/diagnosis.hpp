// Measures a sample's relative error, and if that is plainly wrong, finds out why by further solves.
#pragma once

#include <string>
#include <vector>

#include <neurvec/host/accuracy/error_norm.hpp>
#include <neurvec/host/simulate/run.hpp>

namespace neurvec::detail {

/// Above this relative error, a result is plainly wrong.
inline constexpr double plainly_wrong = 1e-2;

/// Some of a run's trajectories, by its own solver and by an accurate one.
struct Comparison {
  Timeline timeline;
  std::vector<double> inputs;
  Trace result = {};
  Method accurate = {};
  Trace truth = {};
};

enum class Cause : unsigned char { none, step, tolerance, corrector, precision, chaos };

struct Diagnosis {
  /// Over the saved times, on the trajectories that failed under neither solver; infinite if there are none.
  double relative_error = 0;
  Cause cause = Cause::none;
  /// By how much the equations enlarge a small change of the initial states; 0 if that was not measured.
  double amplification = 0;
  /// States so near 0 beside the others that they have no digits to compare. The error leaves them out.
  std::vector<std::string> unresolved = {};
};

Diagnosis diagnose(const Run& run, const Comparison& comparison);

}  // namespace neurvec::detail

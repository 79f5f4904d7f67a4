// A bounded trust-region method for one start, which asks for one point at a time. docs/method.md describes
// it.
#pragma once

#include <span>
#include <vector>

#include <neurvec/host/fit/estimated.hpp>

namespace neurvec::detail::fitting {

enum class Ending : unsigned char { running, converged, out_of_iterations, failed };
inline constexpr std::array ending_names = {"running", "converged", "out_of_iterations", "failed"};

/// The objective near a point. Its derivatives are in the units of a Box.
struct Expansion {
  std::vector<double> x = {};
  double value = infinity;
  std::vector<double> gradient = {};
  std::vector<double> curvature = {};
};

/// All that a descent needs in order to go on. One that is new, or has ended, keeps none of its vectors but
/// `best.x`.
struct Descent {
  Expansion best;
  /// In the units of a Box.
  double radius = 1;
  Index iterations = 0;
  Ending ending = Ending::running;
  /// A parameter that stays as it is, or -1.
  int held = -1;

  /// What the curvature lacks, as the gradients' differences show it; and whether the steps allow for that.
  std::vector<double> secant = {};
  bool augmented = false;
  /// The point that it has asked for; the gain that it expects there; and the length of that step.
  std::vector<double> trial = {};
  double predicted_gain = 0;
  double length = 0;
  /// The accepted steps in a row that have gained less than the tolerance.
  Index stalls = 0;
  /// Those that the step in hand has had.
  Index corrections = 0;
  /// How often its runs' allowance of steps has been raised: see PoolTask.
  Index raises = 0;

  /// The point whose value, gradient and curvature it wants next. The first is its own.
  const std::vector<double>& wanted() const { return trial.empty() ? best.x : trial; }
};

/// The bounds of x, and the length that counts as 1 along each: a decade, or a share of a linear range.
struct Box {
  explicit Box(const std::vector<Estimated>& estimated);

  std::vector<double> lower;
  std::vector<double> upper;
  std::vector<double> units;
};

struct StoppingRule {
  Index iterations;
  /// A gain in the value that is too small to go on for.
  double tolerance;
};

/// Gives it the objective at the point that it wanted. It then wants another, or has ended.
void advance(Descent& descent, double value, std::span<const double> gradient,
             std::span<const double> curvature, const Box& box, const StoppingRule& rule);

}  // namespace neurvec::detail::fitting

#include <neurvec/host/fit/trust_region.hpp>

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include <neurvec/host/fit/subproblem.hpp>

namespace neurvec::detail::fitting {
namespace {

/// In the units of a Box.
constexpr double max_radius = 4;
/// The radius grows after a step that gains more than the first share of what it should, and shrinks after
/// one that gains less than the second.
constexpr double good_share = 0.6;
constexpr double poor_share = 0.15;
constexpr double growth = 2;
constexpr double shrinkage = 0.4;
constexpr Index max_stalls = 3;
/// Steps that change the value by more are far from any optimum, where the secant misleads.
constexpr double near_optimum = 1;
/// A step may have so many corrections, each of this share of its length. One is tried if it promises this
/// share of the gain that the step did.
constexpr Index max_corrections = 2;
constexpr double correction_length = 0.1;
constexpr double correction_share = 0.3;

using Vector = std::vector<double>;

bool all_finite(const Vector& values) {
  return std::ranges::all_of(values, [](double value) { return std::isfinite(value); });
}

class Iteration {
 public:
  Iteration(Descent& descent, const Box& box, const StoppingRule& rule)
      : descent_(descent), box_(box), rule_(rule), count_(box.units.size()) {}

  void take(Expansion found) {
    const bool usable =
        std::isfinite(found.value) && all_finite(found.gradient) && all_finite(found.curvature);
    if (!descent_.trial.empty()) {
      ++descent_.iterations;
      if (usable && descent_.corrections == 0) learn_secant(descent_.best, found);
      if (usable && propose_correction(found)) return;
      descent_.corrections = 0;
      usable ? judge(std::move(found)) : shrink();
    } else {
      descent_.best = std::move(found);
      descent_.secant.assign(count_ * count_, 0);
      if (!usable) return end(Ending::failed);
    }
    propose();
  }

 private:
  void end(Ending ending) {
    descent_ = {.best = {.x = descent_.best.x, .value = descent_.best.value},
                .radius = descent_.radius,
                .iterations = descent_.iterations,
                .ending = ending,
                .held = descent_.held};
  }

  /// Returns the model's best step within the bounds and the radius, and makes its end the trial point.
  Vector step_from(const Vector& from, const Quadratic& model, double radius) {
    Vector least(count_);
    Vector most(count_);
    for (std::size_t i = 0; i < count_; ++i) {
      if (std::cmp_equal(i, descent_.held)) continue;
      least[i] = (box_.lower[i] - from[i]) / box_.units[i];
      most[i] = (box_.upper[i] - from[i]) / box_.units[i];
    }
    Vector step = model.step(least, most, radius);
    descent_.trial = from;
    for (std::size_t i = 0; i < count_; ++i) {
      double& x = descent_.trial[i];
      if (step[i] == 0) continue;
      x = std::clamp(x + step[i] * box_.units[i], box_.lower[i], box_.upper[i]);
      if (step[i] == least[i] || step[i] == most[i]) x = step[i] < 0 ? box_.lower[i] : box_.upper[i];
    }
    return step;
  }

  void shrink() { descent_.radius = std::min(descent_.radius, descent_.length) * shrinkage; }

  /// A long step along a curved valley ends on its side. A short one from there leads back to the floor, and
  /// the two are then judged as one.
  bool propose_correction(const Expansion& found) {
    const double loss = found.value - descent_.best.value;
    if (loss <= 0 || descent_.corrections >= max_corrections || descent_.iterations >= rule_.iterations)
      return false;
    const Quadratic model{found.gradient, found.curvature};
    const Vector step = step_from(found.x, model, correction_length * descent_.length);
    if (model.gain(step) - loss < correction_share * descent_.predicted_gain) return false;
    ++descent_.corrections;
    return true;
  }

  void judge(Expansion found) {
    const double gain = descent_.best.value - found.value;
    if (gain > good_share * descent_.predicted_gain)
      descent_.radius = std::min(max_radius, std::max(descent_.radius, growth * descent_.length));
    if (gain < poor_share * descent_.predicted_gain) shrink();
    if (gain <= 0) return;
    descent_.stalls = gain < rule_.tolerance ? descent_.stalls + 1 : 0;
    descent_.best = std::move(found);
  }

  /// The update of Dennis, Gay and Welsch. The steps go by whichever model foretold this one's gain better.
  void learn_secant(const Expansion& from, const Expansion& to) {
    Vector& secant = descent_.secant;
    Vector step(count_);
    Vector change(count_);
    for (std::size_t i = 0; i < count_; ++i) {
      step[i] = (to.x[i] - from.x[i]) / box_.units[i];
      change[i] = to.gradient[i] - from.gradient[i];
    }
    const Vector before = product(from.curvature, step);
    const Vector after = product(to.curvature, step);
    const Vector known = product(secant, step);
    const double miss = from.value - to.value - Quadratic{from.gradient, from.curvature}.gain(step);
    descent_.augmented = std::abs(miss + dot(step, known) / 2) < std::abs(miss) &&
                         std::abs(from.value - to.value) < near_optimum;
    const double bend = dot(step, change);
    Vector lacking(count_);
    for (std::size_t i = 0; i < count_; ++i) lacking[i] = change[i] - (before[i] + after[i]) / 2;
    const double sizing = std::min(1.0, std::abs(dot(step, lacking) / dot(step, known)));
    for (std::size_t i = 0; i < count_; ++i) lacking[i] -= sizing * known[i];
    const double along = dot(step, lacking) / bend;
    for (std::size_t i = 0; i < count_; ++i) {
      for (std::size_t j = 0; j < count_; ++j) {
        secant[i * count_ + j] *= sizing;
        if (bend > 0)
          secant[i * count_ + j] +=
              (lacking[i] * change[j] + change[i] * lacking[j] - along * change[i] * change[j]) / bend;
      }
    }
    if (!all_finite(secant)) std::ranges::fill(secant, 0);
  }

  void plan_step() {
    const Expansion& from = descent_.best;
    Vector curvature = from.curvature;
    if (descent_.augmented)
      std::ranges::transform(curvature, descent_.secant, curvature.begin(), std::plus<>());
    const Quadratic model{from.gradient, curvature};
    const Vector step = step_from(from.x, model, descent_.radius);
    descent_.predicted_gain = model.gain(step);
    descent_.length = std::sqrt(dot(step, step));
  }

  bool is_worth_trying() const {
    const double rounding = 16 * Limits<double>::epsilon * std::abs(descent_.best.value);
    return descent_.predicted_gain > std::max(0.1 * rule_.tolerance, rounding);
  }

  void propose() {
    plan_step();
    if (!is_worth_trying() && descent_.augmented) {
      descent_.augmented = false;
      plan_step();
    }
    if (!is_worth_trying() || descent_.stalls >= max_stalls) {
      end(Ending::converged);
    } else if (descent_.iterations >= rule_.iterations) {
      end(Ending::out_of_iterations);
    }
  }

  Descent& descent_;
  const Box& box_;
  const StoppingRule& rule_;
  std::size_t count_;
};

}  // namespace

Box::Box(const std::vector<Estimated>& estimated) {
  for (const Estimated& each : estimated) {
    lower.push_back(each.lower_x());
    upper.push_back(each.upper_x());
    const double width = std::isfinite(each.upper - each.lower)
                             ? each.upper - each.lower
                             : each.starts.quantile(0.99) - each.starts.quantile(0.01);
    units.push_back(each.scale == Scale::lin && width > 0
                        ? width / 4
                        : (each.scale == Scale::log ? std::numbers::ln10 : 1));
  }
}

void advance(Descent& descent, double value, std::span<const double> gradient,
             std::span<const double> curvature, const Box& box, const StoppingRule& rule) {
  const std::size_t count = gradient.size();
  Expansion found{
      .x = descent.wanted(), .value = value, .gradient = Vector(count), .curvature = Vector(count * count)};
  for (std::size_t i = 0; i < count; ++i) {
    found.gradient[i] = gradient[i] * box.units[i];
    for (std::size_t j = 0; j < count; ++j)
      found.curvature[i * count + j] = curvature[i * count + j] * box.units[i] * box.units[j];
  }
  Iteration(descent, box, rule).take(std::move(found));
}

}  // namespace neurvec::detail::fitting

#include <neurvec/host/fit/subproblem.hpp>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include <neurvec/nn/detail/cholesky.hpp>

namespace neurvec::detail::fitting {
namespace {

using Vector = std::vector<double>;

/// Without bounds: s = -(H + shift)^-1 g, with the shift from Newton's method on 1 / |s|, as More and
/// Sorensen have it. Its length is right to about a tenth.
Vector step_within(const Vector& gradient, const Vector& curvature, double radius) {
  const Index count = std::ssize(gradient);
  const double steepest = std::sqrt(dot(gradient, gradient)) / radius;
  const double norm = std::sqrt(dot(curvature, curvature));
  Vector step(count);
  if (!std::isfinite(steepest + norm) || steepest <= 0) return step;
  // The shift lies between these. Below the first, the matrix is not definite or the step too long.
  double low = 0;
  double high = steepest + norm;
  double shift = std::max(1e-14 * high, steepest - norm);
  for (int round = 0; round < 30; ++round) {
    const Cholesky factor(curvature, count, shift);
    if (!factor.valid()) {
      low = shift;
      shift = std::sqrt(low * high);
      continue;
    }
    std::ranges::transform(gradient, step.begin(), std::negate<>());
    factor.solve(step);
    const double length = std::sqrt(dot(step, step));
    if (length <= 1.1 * radius && (low == 0 || length >= 0.7 * radius || shift < 1.5 * low)) break;
    (length > radius ? low : high) = shift;
    Vector again = step;
    factor.solve(again);
    shift += length * length / dot(step, again) * (length / radius - 1);
    if (std::isnan(shift) || shift <= low || shift >= high) shift = std::sqrt(low * high);
  }
  return step;
}

/// The parameters that would pass a bound are held at it, and the rest are solved for again.
Vector step_between(const Quadratic& model, const Vector& least, const Vector& most, double radius) {
  const Index count = std::ssize(least);
  Vector step(count);
  std::vector<Index> free;
  for (Index i = 0; i < count; ++i) {
    if ((model.gradient[i] > 0 ? least[i] : most[i]) != 0) free.push_back(i);
  }
  while (!free.empty()) {
    const Index size = std::ssize(free);
    Vector slopes(size);
    Vector matrix(size * size);
    for (const Index i : free) step[i] = 0;
    for (Index k = 0; k < size; ++k) {
      const auto row = model.curvature.begin() + free[k] * count;
      slopes[k] = std::inner_product(step.begin(), step.end(), row, model.gradient[free[k]]);
      for (Index l = 0; l < size; ++l) matrix[k * size + l] = row[free[l]];
    }
    const Vector own = step_within(slopes, matrix, radius);
    for (Index k = 0; k < size; ++k) step[free[k]] = own[k];
    const auto passes = [&](Index i) {
      const double kept = std::clamp(step[i], least[i], most[i]);
      return std::exchange(step[i], kept) != kept;
    };
    if (std::erase_if(free, passes) == 0) break;
  }
  return step;
}

}  // namespace

double dot(const Vector& a, const Vector& b) {
  return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

Vector product(const Vector& matrix, const Vector& vector) {
  Vector result(vector.size());
  for (Index i = 0; i < std::ssize(vector); ++i)
    result[i] =
        std::inner_product(vector.begin(), vector.end(), matrix.begin() + i * std::ssize(vector), 0.0);
  return result;
}

double Quadratic::gain(const Vector& step) const {
  return -(dot(gradient, step) + dot(step, product(curvature, step)) / 2);
}

Vector Quadratic::step(const Vector& least, const Vector& most, double radius) const {
  // Holding several at their bounds at once may spoil a long step, and never a short one.
  for (int round = 0; round < 10; ++round) {
    Vector found = step_between(*this, least, most, std::ldexp(radius, -2 * round));
    if (gain(found) >= 0) return found;
  }
  return Vector(least.size());
}

}  // namespace neurvec::detail::fitting

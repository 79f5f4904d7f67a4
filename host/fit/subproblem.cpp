#include <neurvec/host/fit/subproblem.hpp>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace neurvec::detail::fitting {
namespace {

using Vector = std::vector<double>;

/// The Cholesky factor of a matrix plus a shift. At a fit's sizes, LAPACK's calls and locks cost several
/// times the arithmetic.
class ShiftedFactor {
 public:
  ShiftedFactor(const Vector& matrix, Index count) : matrix_(matrix), count_(count), lower_(matrix.size()) {}

  /// False if that is not positive definite.
  bool factor(double shift) {
    for (Index i = 0; i < count_; ++i) {
      double* const row = &lower_[i * count_];
      std::copy_n(&matrix_[i * count_], i, row);
      substitute(row, i);
      const double pivot = matrix_[i * count_ + i] + shift - std::transform_reduce(row, row + i, row, 0.0);
      if (std::isnan(pivot) || pivot <= 0) return false;
      row[i] = 1 / std::sqrt(pivot);
    }
    return true;
  }

  /// x <- L^-1 x, for the first `size` rows.
  void substitute(double* x, Index size) const {
    for (Index i = 0; i < size; ++i)
      x[i] = (x[i] - std::transform_reduce(x, x + i, &lower_[i * count_], 0.0)) * lower_[i * count_ + i];
  }

  void solve(Vector& x) const {
    substitute(x.data(), count_);
    for (Index i = count_ - 1; i >= 0; --i) {
      const double own = x[i] *= lower_[i * count_ + i];
      for (Index j = 0; j < i; ++j) x[j] -= own * lower_[i * count_ + j];
    }
  }

 private:
  const Vector& matrix_;
  Index count_;
  /// By rows, with the diagonal's reciprocals.
  Vector lower_;
};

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
  ShiftedFactor factor(curvature, count);
  for (int round = 0; round < 30; ++round) {
    if (!factor.factor(shift)) {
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
    factor.substitute(again.data(), count);
    shift += length * length / dot(again, again) * (length / radius - 1);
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
      slopes[k] = std::transform_reduce(step.begin(), step.end(), row, model.gradient[free[k]]);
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
  return std::transform_reduce(a.begin(), a.end(), b.begin(), 0.0);
}

Vector product(const Vector& matrix, const Vector& vector) {
  Vector result(vector.size());
  for (Index i = 0; i < std::ssize(vector); ++i)
    result[i] =
        std::transform_reduce(vector.begin(), vector.end(), matrix.begin() + i * std::ssize(vector), 0.0);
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

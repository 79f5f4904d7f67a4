// Quantile functions. A draw through one takes a single uniform number, whatever the distribution.
#pragma once

#include <cmath>

#include <neurvec/kernels/sampling.hpp>

namespace neurvec::detail {

/// The probabilities below and above a point, of which the smaller has all its digits, and the logarithm of
/// the density there.
struct Tails {
  double below;
  double above;
  double log_density;
};

/// The x at which `tails_at(x)` has `share` below it and `rest` above, by Newton's method on the logarithm of
/// the smaller tail. That is concave for all the densities here, so the method converges from anywhere,
/// unless a tail underflows; it then goes halfway back toward `middle`.
template <class TailsAt>
NEURVEC_HD double invert_tails(const TailsAt& tails_at, double share, double rest, double middle) {
  const bool lower = share < rest;
  const double goal = ::log(lower ? share : rest);
  double x = middle;
  for (int round = 0; round < 200; ++round) {
    const Tails tails = tails_at(x);
    const double tail = ::log(lower ? tails.below : tails.above);
    const double step = (lower ? goal - tail : tail - goal) * ::exp(tail - tails.log_density);
    if (!(::fabs(step) <= Limits<double>::largest)) {
      x = (x + middle) / 2;
      continue;
    }
    x += step;
    if (::fabs(goal - tail) < 1e-8) break;
  }
  return x;
}

/// Evaluates 1 / (b_0 + a_1 / (b_1 + a_2 / ...)) by Lentz's method, a level at a time.
class ContinuedFraction {
 public:
  NEURVEC_HD explicit ContinuedFraction(double first) : lower_(1 / nonzero(first)), value_(lower_) {}

  /// Returns whether that level still changed the value.
  NEURVEC_HD bool extend(double a, double b) {
    lower_ = 1 / nonzero(b + a * lower_);
    upper_ = nonzero(b + a / upper_);
    value_ *= lower_ * upper_;
    return ::fabs(lower_ * upper_ - 1) > 1e-15;
  }

  NEURVEC_HD double value() const { return value_; }

 private:
  static NEURVEC_HD double nonzero(double x) { return ::fabs(x) < 1e-300 ? 1e-300 : x; }

  double lower_;
  double upper_ = 1e300;
  double value_;
};

/// More terms than any shape up to a million needs.
inline constexpr int max_series_terms = 20000;

NEURVEC_HD Tails normal_tails(double z) {
  const double root_half = 0.7071067811865476;
  return {::erfc(-z * root_half) / 2, ::erfc(z * root_half) / 2, -z * z / 2 - 0.9189385332046727};
}

/// Of the standard normal between `low` and `high`.
NEURVEC_HD double truncated_normal_quantile(double unit, double low, double high) {
  const Tails from = normal_tails(low);
  const Tails to = normal_tails(high);
  return invert_tails([](double z) { return normal_tails(z); }, from.below * (1 - unit) + to.below * unit,
                      from.above * (1 - unit) + to.above * unit, raise_to(low, lower_to(high, 0.0)));
}

/// Of the logarithm of a gamma variable, whose scale is 1. `log_norm` is log Gamma(shape).
NEURVEC_HD Tails gamma_tails(double log_x, double shape, double log_norm) {
  const double x = ::exp(log_x);
  const double log_density = shape * log_x - x - log_norm;
  if (x < shape + 1) {
    double sum = 1 / shape;
    double term = sum;
    for (int n = 1; n < max_series_terms && term > 1e-16 * sum; ++n) sum += term *= x / (shape + n);
    const double below = sum * ::exp(log_density);
    return {below, 1 - below, log_density};
  }
  ContinuedFraction fraction(x + 1 - shape);
  for (int n = 1; n < max_series_terms && fraction.extend(n * (shape - n), x + 2 * n + 1 - shape);) ++n;
  const double above = fraction.value() * ::exp(log_density);
  return {1 - above, above, log_density};
}

NEURVEC_HD double gamma_quantile(double unit, double shape, double log_norm) {
  const auto tails_at = [=](double log_x) { return gamma_tails(log_x, shape, log_norm); };
  return ::exp(invert_tails(tails_at, unit, 1 - unit, ::log(shape + 1)));
}

/// I_x(a, b) B(a, b) / (x^a (1 - x)^b), for x below (a + 1) / (a + b + 2).
NEURVEC_HD double beta_fraction(double x, double a, double b) {
  ContinuedFraction fraction(1);
  for (int m = 0; m < max_series_terms; ++m) {
    const double odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1));
    const double even = (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2));
    const bool changed = fraction.extend(odd, 1);
    if (!fraction.extend(even, 1) && !changed) break;
  }
  return fraction.value() / a;
}

/// It is found as its logit. `log_norm` is log B(a, b).
NEURVEC_HD double beta_quantile(double unit, double a, double b, double log_norm) {
  const double middle = ::log((a + 1) / (b + 1));
  const auto tails_at = [=](double logit) -> Tails {
    const double log_x = lower_to(logit, 0.0) - ::log1p(::exp(-::fabs(logit)));
    const double log_rest = lower_to(-logit, 0.0) - ::log1p(::exp(-::fabs(logit)));
    const double log_density = a * log_x + b * log_rest - log_norm;
    const bool lower = logit < middle;
    const double tail =
        ::exp(log_density) * beta_fraction(::exp(lower ? log_x : log_rest), lower ? a : b, lower ? b : a);
    return {lower ? tail : 1 - tail, lower ? 1 - tail : tail, log_density};
  };
  return 1 / (1 + ::exp(-invert_tails(tails_at, unit, 1 - unit, middle)));
}

NEURVEC_HD double triangular_quantile(double unit, double low, double mode, double high) {
  const double width = high - low;
  if (unit * width < mode - low) return low + ::sqrt(unit * width) * ::sqrt(mode - low);
  return high - ::sqrt((1 - unit) * width) * ::sqrt(high - mode);
}

/// Of one that `is_shaped`.
NEURVEC_HD double quantile_of(const Distribution& distribution, double unit) {
  using Kind = Distribution::Kind;
  const double first = distribution.first;
  const double second = distribution.second;
  if (distribution.kind == Kind::beta) return beta_quantile(unit, first, second, distribution.log_norm);
  if (distribution.kind == Kind::gamma) return second * gamma_quantile(unit, first, distribution.log_norm);
  if (distribution.kind == Kind::triangular)
    return triangular_quantile(unit, first, distribution.mode, second);
  const double z = truncated_normal_quantile(unit, (distribution.least - first) / second,
                                             (distribution.most - first) / second);
  return raise_to(distribution.least, lower_to(distribution.most, first + second * z));
}

}  // namespace neurvec::detail

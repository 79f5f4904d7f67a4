// Count, mean, spread and range of a set of numbers, in a form that merges without cancellation.
#pragma once

#include <neurvec/kernels/math.hpp>

namespace neurvec::detail {

struct Moments {
  double count = 0;
  double mean = 0;
  /// The sum of squared differences from the mean.
  double squares = 0;
  double min = 0;
  double max = 0;

  /// Of the set itself: the divisor is `count`.
  NEURVEC_HD double deviation() const { return neurvec::sqrt(squares / count); }
};

/// Whether they are those of `count` numbers, none of which was NaN or infinite.
NEURVEC_HD bool all_finite(const Moments& moments, Index count) {
  return moments.count == static_cast<double>(count) && moments.min >= -Limits<double>::largest &&
         moments.max <= Limits<double>::largest;
}

/// Chan, Golub and LeVeque's pairwise update.
NEURVEC_HD Moments merge(const Moments& a, const Moments& b) {
  if (a.count == 0) return b;
  if (b.count == 0) return a;
  const double count = a.count + b.count;
  const double gap = b.mean - a.mean;
  const double share = b.count / count;
  return {.count = count,
          .mean = a.mean + gap * share,
          .squares = a.squares + b.squares + gap * gap * a.count * share,
          .min = neurvec::fmin(a.min, b.min),
          .max = neurvec::fmax(a.max, b.max)};
}

}  // namespace neurvec::detail

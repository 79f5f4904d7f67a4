#pragma once

#include <cmath>
#include <limits>

namespace neurvec::detail {

inline constexpr double infinity = std::numeric_limits<double>::infinity();

inline bool is_same_value(double a, double b) {
  return a == b || (std::isnan(a) && std::isnan(b));
}

/// For an error, which must fail every comparison with a limit if it is NaN.
inline double or_infinity(double error) {
  return std::isfinite(error) ? error : infinity;
}

/// It sums in units of the largest value, so that no square overflows or vanishes. That of nothing is 0.
class RootMeanSquare {
 public:
  void add(double value) {
    const double size = std::abs(value);
    ++count_;
    if (size > largest_) {
      sum_ = 1 + sum_ * (largest_ / size) * (largest_ / size);
      largest_ = size;
    } else if (size != 0 && largest_ < infinity) {
      sum_ += (size / largest_) * (size / largest_);
    }
  }
  double value() const { return count_ > 0 ? largest_ * std::sqrt(sum_ / count_) : 0; }

 private:
  double largest_ = 0;
  double sum_ = 0;
  double count_ = 0;
};

}  // namespace neurvec::detail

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

}  // namespace neurvec::detail

#pragma once

#include <cmath>
#include <limits>

namespace neurvec::detail {

inline constexpr double infinity = std::numeric_limits<double>::infinity();

inline bool is_same_value(double a, double b) {
  return a == b || (std::isnan(a) && std::isnan(b));
}

}  // namespace neurvec::detail

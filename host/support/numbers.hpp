#pragma once

#include <limits>

namespace neurvec::detail {

inline constexpr double infinity = std::numeric_limits<double>::infinity();

}  // namespace neurvec::detail

#include <neurvec/host/expr/spline.hpp>

#include <algorithm>
#include <vector>

namespace neurvec::detail {

void spline_slopes(std::span<const double> x, std::span<const double> y, std::span<double> slopes) {
  const std::size_t last = x.size() - 1;
  const auto width = [&](std::size_t i) { return x[i + 1] - x[i]; };
  const auto secant = [&](std::size_t i) { return (y[i + 1] - y[i]) / width(i); };
  if (last < 3) {
    const double bend = last == 2 ? (secant(1) - secant(0)) / (x[2] - x[0]) : 0;
    for (std::size_t i = 0; i <= last; ++i)
      slopes[i] = last == 0 ? 0 : secant(0) + bend * ((x[i] - x[0]) + (x[i] - x[1]));
    return;
  }
  // The third derivative is continuous between the segment at an end and the next.
  const auto end_value = [&](std::size_t outer, std::size_t inner) {
    const double both = width(outer) + width(inner);
    return ((width(outer) + 2 * both) * width(inner) * secant(outer) +
            width(outer) * width(outer) * secant(inner)) /
           both;
  };
  // Elimination down the tridiagonal system leaves slopes[i] + above[i] slopes[i + 1] on the left of each
  // row.
  std::vector<double> above(last);
  above[0] = (x[2] - x[0]) / width(1);
  slopes[0] = end_value(0, 1) / width(1);
  for (std::size_t i = 1; i < last; ++i) {
    const double pivot = 2 * (width(i - 1) + width(i)) - width(i) * above[i - 1];
    above[i] = width(i - 1) / pivot;
    slopes[i] =
        (3 * (width(i) * secant(i - 1) + width(i - 1) * secant(i)) - width(i) * slopes[i - 1]) / pivot;
  }
  const double below = x[last] - x[last - 2];
  slopes[last] = (end_value(last - 1, last - 2) - below * slopes[last - 1]) /
                 (width(last - 2) - below * above[last - 1]);
  for (std::size_t i = last; i-- > 0;) slopes[i] -= above[i] * slopes[i + 1];
}

}  // namespace neurvec::detail

#include <algorithm>
#include <cmath>

#include <neurvec/host/accuracy/rtol_search.hpp>
#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail {

/// The error is about proportional to rtol, so each solve tells where to try next. If that lies outside the
/// bracket, it bisects.
double RtolSearch::run(const std::function<double(double)>& squared_error) const {
  constexpr int max_solves = 24;
  const double least = least_rtol(precision);
  double passing = 0;
  double failing = infinity;
  double rtol = std::clamp(first, least, loosest);
  double closest = rtol;
  double least_error = infinity;
  for (int solves = 0; solves < max_solves; ++solves) {
    const double error = or_infinity(squared_error(rtol));
    const bool passes = error <= limit;
    (passes ? passing : failing) = rtol;
    if (error < least_error) closest = rtol;
    least_error = std::min(least_error, error);
    if (failing < resolution * passing || (passes && error > enough * limit) ||
        rtol == (passes ? loosest : least))
      break;
    rtol *= error > 0 ? std::clamp(std::sqrt(0.8 * limit / error), passes ? 1.15 : 0.03, 30.0) : 30;
    if (rtol <= passing || rtol >= failing) rtol = std::sqrt(passing * failing);
    rtol = std::clamp(rtol, least, loosest);
  }
  return passing > 0 ? passing : closest;
}

}  // namespace neurvec::detail

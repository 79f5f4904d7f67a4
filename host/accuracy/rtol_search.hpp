// Finds the loosest rtol at which an adaptive solver meets a tolerance.
#pragma once

#include <functional>

#include <neurvec/host/config/method.hpp>

namespace neurvec::detail {

struct RtolSearch {
  /// The squared error that a solve may have.
  double limit;
  Precision precision;
  double first = 1e-2;
  double loosest = 1e-2;
  /// It ends once an rtol that fails is within this factor of one that passes, or at one that passes with
  /// more than the share `enough` of the limit.
  double resolution = 1.15;
  double enough = 1;

  /// `squared_error(rtol)` solves. Returns the loosest rtol that passed, or if none did the most accurate.
  double run(const std::function<double(double)>& squared_error) const;
};

}  // namespace neurvec::detail

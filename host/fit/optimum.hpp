// What can be said of a fit's best parameters, from the objective near them.
#pragma once

#include <vector>

#include <neurvec/host/fit/objective.hpp>

namespace neurvec::detail::fitting {

struct Optimum {
  /// On the problem's scales.
  std::vector<double> x;
  double value = 0;
  /// Without the priors; and with them, by a tighter solve.
  double likelihood = 0;
  double tight_value = 0;
  double tight_rtol = 0;
  /// By parameter: its standard error in the user's units; -1 at its lower bound, 1 at its upper, and else
  /// 0; and whether the data leave it undetermined.
  std::vector<double> standard_errors = {};
  std::vector<int> bounds = {};
  std::vector<bool> undetermined = {};
  /// By measurement.
  std::vector<double> predictions = {};
  std::vector<double> noises = {};
};

Optimum examine(const BoundObjective& objective, const std::vector<double>& x, double value);

}  // namespace neurvec::detail::fitting

// The true states of an ensemble whose accurate solver is not known beforehand.
#pragma once

#include <string>

#include <neurvec/host/config/config.hpp>
#include <neurvec/host/evaluate/baselines.hpp>

namespace neurvec::detail {

struct Reference {
  /// Its error is far below the tolerance.
  Method method;
  /// Empty, or why no such method was found.
  std::string obstacle;
  /// Evaluations per unit of time, or what its adaptive steps cost in them.
  double work = 0;
};

/// Tightens a solve in float64 until two runs agree, or `seconds` have passed.
Reference find_reference(const Dynamics& dynamics, const Config& config, double seconds);

/// Fresh trajectories of the `simulate` section's ensemble.
Problem make_problem(const Dynamics& dynamics, const Config& config, const Method& reference, Stream stream,
                     Index trajectories);

}  // namespace neurvec::detail

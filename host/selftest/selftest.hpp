// Runs every kind of kernel on two devices, at small and ragged sizes, and compares the results.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include <neurvec/host/backend/device.hpp>

namespace neurvec::detail {

struct Probe {
  std::string name;
  /// Relative to the largest magnitude in the result.
  double tolerance;
  std::function<std::vector<double>(Device&)> run;
};

std::vector<Probe> probes();

/// The largest difference between the two devices' results, relative to the largest of `trusted`'s. It is
/// infinite if either has a number that is not finite, or if there is nothing to compare.
double disagreement(const Probe& probe, Device& trusted, Device& tested);

}  // namespace neurvec::detail

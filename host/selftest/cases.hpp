// What the self-test's probes share.
#pragma once

#include <cmath>

#include <neurvec/host/selftest/selftest.hpp>
#include <neurvec/host/solver/solver.hpp>
#include <neurvec/host/solver/timeline.hpp>

namespace neurvec::detail::probing {

inline constexpr Index ragged = 131;
inline constexpr const char* elastic =
    R"({"system": {"name": "elastic_pendulum"}, "train": {"trajectories": 37, "duration": 0.5, "target": {"step": 0.02}}})";

inline std::vector<double> wavy(Index count, double size) {
  std::vector<double> values(count);
  for (Index i = 0; i < count; ++i) values[i] = size * std::sin(static_cast<double>(i));
  return values;
}

inline Timeline quarters() {
  return make_timeline(0, 1, 0.25, 0.25);
}

/// Over `quarters`: the forward sensitivities, and then the gradients of a weighted sum.
std::vector<double> derivatives(Device& device, const Config& config, const std::vector<std::string>& names,
                                const Solver& solver);

void add_derivatives(std::vector<Probe>& all);

void add_fitting(std::vector<Probe>& all);

/// Those of the work around the kernels: inputs, tallies, failures and statistics.
void add_bookkeeping(std::vector<Probe>& all);

/// Of what each trajectory brings or leaves: its records, its row of a table, its log and its steady state.
void add_own_data(std::vector<Probe>& all);

}  // namespace neurvec::detail::probing

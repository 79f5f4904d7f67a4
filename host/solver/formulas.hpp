// Works out what follows from a trajectory's inputs, such as initial states, on the device.
#pragma once

#include <neurvec/host/backend/device.hpp>
#include <neurvec/host/config/initial_section.hpp>

namespace neurvec::detail {

/// Some nodes of a graph, at a time. A state among its leaves is that row of the inputs.
struct InputFormulas {
  const Graph& graph;
  const std::vector<int>& nodes;
  double time;
};

/// Fills a row of `out` for each node. It and `inputs` are [row][trajectory] in device memory, and may
/// overlap.
void evaluate_formulas(Device& device, const System& system, const InputFormulas& formulas,
                       Matrix<double> inputs, Matrix<double> out);

}  // namespace neurvec::detail

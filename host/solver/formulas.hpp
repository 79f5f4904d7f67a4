// Works out the initial states that follow from other inputs, on the device.
#pragma once

#include <neurvec/host/backend/device.hpp>
#include <neurvec/host/config/initial_section.hpp>

namespace neurvec::detail {

/// Sets each state that has a formula, among `inputs` [input][trajectory] in device memory. `initial` must
/// have nodes.
void evaluate_formulas(Device& device, const System& system, const InitialStates& initial, double start,
                       Matrix<double> inputs);

}  // namespace neurvec::detail

// The keys `simulate.sensitivities` and `simulate.gradients`.
#pragma once

#include <string>
#include <vector>

#include <neurvec/host/config/field.hpp>
#include <neurvec/host/config/initial_section.hpp>
#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

/// The names of parameters, states and concentrations, as the system spells them. Empty if it is absent.
std::vector<std::string> read_directions(const Field& list, const System& system);

/// For a run that starts as `initial` says.
Sensitivities sensitivities_by(const std::vector<std::string>& names, const System& system,
                               const InitialStates& initial);

}  // namespace neurvec::detail

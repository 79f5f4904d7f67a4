// A simulation as JSON and as text.
#pragma once

#include <string>

#include <neurvec/host/simulate/simulate.hpp>

namespace neurvec::detail {

Json summarise(const Simulation& simulation);
std::string report_text(const Simulation& simulation);
/// "not_finite", "step_vanished" or "max_steps".
std::string_view cause_name(Status cause);

}  // namespace neurvec::detail

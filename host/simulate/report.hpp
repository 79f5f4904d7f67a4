// A simulation as JSON and as text.
#pragma once

#include <string>

#include <neurvec/host/simulate/simulate.hpp>

namespace neurvec::detail {

Json summarise(const Simulation& simulation);
std::string report_text(const Simulation& simulation);

}  // namespace neurvec::detail

// What is wrong with a simulation, each with its cause and its remedy.
#pragma once

#include <neurvec/host/simulate/simulate.hpp>

namespace neurvec::detail {

/// What became of it, as a sentence without its subject.
std::string failure_text(const Failure& failure, const Method& method);

void warn_of_flaws(const Simulation& simulation, const Reporter& reporter);

}  // namespace neurvec::detail

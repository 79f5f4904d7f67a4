// The system of a first run, to the steady state.
#pragma once

#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

/// It has the same inputs, and saves its states. Its time stands still, and it keeps only the events that
/// have a condition, none of which stops it.
System equilibrating_system(System system);

/// Whether a run of it to the steady state is just such a run, with its outputs read at the end.
bool is_own_equilibration(const System& system);

}  // namespace neurvec::detail

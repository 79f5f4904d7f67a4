// The system of a first run, to the steady state.
#pragma once

#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

/// It has the same inputs, and saves its states. Its time stands still, and it keeps only the events that
/// have a condition, none of which stops it. `system` must have an equilibration.
System equilibrating_system(System system);

}  // namespace neurvec::detail

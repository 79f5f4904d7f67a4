// Derivatives through a step corrector. The corrected step is a map u -> F(u), which is written out as a
// graph. Euler's step on u' = (F(u) - u) / h is that map, so the tangents and the reverse pass serve it as
// they are.
#pragma once

#include <neurvec/host/problem/system.hpp>
#include <neurvec/host/solver/solver.hpp>
#include <neurvec/host/solver/timeline.hpp>

namespace neurvec::detail {

/// Throws InputError unless the derivatives that `system` is asked for can go through the solver's network.
void require_step_map(const System& system, const Solver& solver, const Timeline& timeline);

/// The system whose equations are (F(u) - u) / h.
System step_map(System system, const Solver& solver);

}  // namespace neurvec::detail

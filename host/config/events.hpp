// The `system.events` section.
#pragma once

#include <set>

#include <neurvec/host/config/field.hpp>
#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

inline constexpr int max_events = 1000;

/// The positions of the parameters that events set. The system needs only its names.
std::set<int> parameters_set_by(const Field& section, const System& system);

/// Needs the system's equations.
void read_events(const Field& section, System& system);

}  // namespace neurvec::detail

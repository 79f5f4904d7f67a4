// The `system.events` section.
#pragma once

#include <neurvec/host/config/field.hpp>
#include <neurvec/host/system/system.hpp>

namespace neurvec::detail {

inline constexpr int max_events = 1000;

/// Makes a state of each parameter that an event sets. It must come before any expression is parsed.
void promote_parameters(const Field& section, System& system);

/// Needs the system's equations.
void read_events(const Field& section, System& system);

}  // namespace neurvec::detail

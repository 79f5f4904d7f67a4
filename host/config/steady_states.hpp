// The keys of `simulate` that ask for a steady state.
#pragma once

#include <optional>

#include <neurvec/host/config/field.hpp>
#include <neurvec/host/config/method.hpp>
#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

/// `simulate.equilibrate`, for a run from `start`. It adds to the system's graph.
std::optional<Equilibration> read_equilibration(const Field& field, System& system, double start);
Json to_json(const Equilibration& equilibration);

/// Throws InputError unless this run can have a last time of infinity.
void check_endless_run(const System& system, const Readout& readout, const Method& method);

}  // namespace neurvec::detail

// Runs a tangent system of which only the steady state is wanted, so that its tangents can be solved for.
#pragma once

#include <memory>

#include <neurvec/host/solver/propagator.hpp>

namespace neurvec::detail {

/// Whether the run is its own equilibration, saves nothing else but its start, and suits SteadyTangents.
bool solves_steady_tangents(const Dynamics& dynamics, const Method& method, const Timeline& timeline);

template <class Real>
std::unique_ptr<Propagator<Real>> make_steady_propagator(const Dynamics& dynamics, const Solver& solver,
                                                         const Timeline& timeline, Index capacity,
                                                         Index window);

}  // namespace neurvec::detail

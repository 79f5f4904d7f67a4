// Gives the derivatives of a run's summaries, or of a weighted sum, by a reverse pass.
#pragma once

#include <memory>

#include <neurvec/host/solver/propagator.hpp>

namespace neurvec::detail {

/// It holds all the frames of its trajectories at once, whatever the window.
template <class Real>
std::unique_ptr<Propagator<Real>> make_reverse_propagator(const Dynamics& dynamics, const Solver& solver,
                                                          const Timeline& timeline, Index capacity,
                                                          Index window);

}  // namespace neurvec::detail

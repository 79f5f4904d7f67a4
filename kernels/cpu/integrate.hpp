// The CPU launcher: SIMD across trajectories, OpenMP across packs. Compile with -march and -fopenmp.
#pragma once

#include <stdexcept>

#include <neurvec/kernels/cpu/kernel.hpp>
#include <neurvec/kernels/cpu/threads.hpp>
#include <neurvec/kernels/parameters.hpp>

namespace neurvec::cpu {

/// Integrates an ensemble in host memory. The result does not depend on the number of threads.
template <class Scheme, class System, class Real, class Corrector = NoCorrector>
void integrate(const System& system, const Ensemble<Real>& ensemble, const Corrector& corrector = {}) {
  if (!ensemble.valid()) {
    throw std::invalid_argument(
        "neurvec: an ensemble needs its arrays, stride >= count >= 0, steps >= 0 and substeps >= 1");
  }
  if (!detail::corrector_fits<Scheme, Pack<Real>>(system, corrector)) {
    throw std::invalid_argument("neurvec: the corrector was trained for another system or scheme");
  }
  const detail::IntegrateTask<Scheme, Real, Corrector> task{ensemble, corrector};
  detail::share_among_threads(ensemble.count,
                              [&](Index first, Index last) { detail::run_packs(system, task, first, last); });
}

}  // namespace neurvec::cpu

// The CPU launcher for adaptive steps. Compile with -march and -fopenmp.
#pragma once

#include <stdexcept>

#include <neurvec/kernels/adaptive/lanes.hpp>
#include <neurvec/kernels/cpu/kernel.hpp>
#include <neurvec/kernels/cpu/threads.hpp>
#include <neurvec/kernels/parameters.hpp>

namespace neurvec::cpu {

/// Integrates an ensemble in host memory. A trajectory's result depends on nothing but its own inputs.
template <class Scheme, class System, class Real>
void solve(const System& system, const AdaptiveEnsemble<Real>& ensemble) {
  if (!ensemble.valid()) {
    throw std::invalid_argument(
        "neurvec: an adaptive ensemble needs its five arrays, stride >= count >= 0, frames >= 1, an rtol "
        "between "
        "0 and 1, and no negative tolerance or step");
  }
  const detail::AdaptiveTask<Scheme, Real> task{ensemble};
  detail::share_in_long_pieces(
      ensemble.count, [&](Index first, Index last) { detail::run_packs(system, task, first, last); });
}

}  // namespace neurvec::cpu

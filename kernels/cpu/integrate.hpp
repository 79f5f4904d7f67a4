// The CPU launcher: SIMD across trajectories, OpenMP across packs. Compile with -march and -fopenmp.
#pragma once

#include <stdexcept>

#include <neurvec/kernels/cpu/pack.hpp>
#include <neurvec/kernels/cpu/threads.hpp>
#include <neurvec/kernels/tasks.hpp>
#include <neurvec/kernels/tuning.hpp>

namespace neurvec {
namespace detail {

template <class System, class Task, class Lanes>
[[gnu::flatten, gnu::noinline]] void run_pack(const System& system, const Task& shared_task, Index column,
                                              int valid) {
  const Task task = shared_task;  // no store can alias a local copy, so its fields stay in registers
  task(system, Lanes{column, valid});
}

/// Runs the trajectories from `first` up to `last` on the calling thread.
template <class System, class Task>
void run_packs(const System& system, const Task& task, Index first, Index last) {
  constexpr int registers = Task::long_running ? tuning::packs_in_flight(System::dimension) : 1;
  using Lanes = PackLanes<typename Task::Real, registers>;
  for (Index column = first; column < last; column += Lanes::width) {
    run_pack<System, Task, Lanes>(system, task, column,
                                  static_cast<int>(smaller<Index>(last - column, Lanes::width)));
  }
}

}  // namespace detail

namespace cpu {

/// Integrates an ensemble in host memory. The result does not depend on the number of threads.
template <class Scheme, class System, class Real, class Corrector = NoCorrector>
void integrate(const System& system, const Ensemble<Real>& ensemble, const Corrector& corrector = {}) {
  if (!ensemble.valid()) {
    throw std::invalid_argument(
        "neurvec: an ensemble needs its arrays, stride >= count >= 0, steps >= 0 and substeps >= 1");
  }
  if (!detail::corrector_fits<Scheme, System, Pack<Real>>(corrector)) {
    throw std::invalid_argument("neurvec: the corrector was trained for another system or scheme");
  }
  const detail::IntegrateTask<Scheme, Real, Corrector> task{ensemble, corrector};
  detail::share_among_threads(ensemble.count,
                              [&](Index first, Index last) { detail::run_packs(system, task, first, last); });
}

}  // namespace cpu
}  // namespace neurvec

// The CPU kernel behind the public launchers, for a system that is known when compiling: a SIMD pack at a
// time.
#pragma once

#include <neurvec/kernels/cpu/pack.hpp>
#include <neurvec/kernels/tasks.hpp>
#include <neurvec/kernels/tuning.hpp>

namespace neurvec::detail {

template <class System, class Task, class Lanes>
[[gnu::flatten, gnu::noinline]] void run_pack(const System& system, const Task& shared_task, Index column,
                                              int valid) {
  const Task task = shared_task;  // no store can alias a local copy, so its fields stay in registers
  task(system, Lanes{column, valid});
}

/// Runs the trajectories from `first` up to `last` on the calling thread.
template <class System, class Task>
void run_packs(const System& system, const Task& task, Index first, Index last) {
  using Lanes = PackLanes<typename Task::Real, Task::packs(System::dimension)>;
  for (Index column = first; column < last; column += Lanes::width) {
    run_pack<System, Task, Lanes>(system, task, column,
                                  static_cast<int>(smaller<Index>(last - column, Lanes::width)));
  }
}

template <class Lanes>
[[gnu::flatten, gnu::noinline]] void run_lanes(Lanes& lanes, Index first, Index last) {
  lanes.run({.first = first, .end = last});
}

template <class System, Refilling Task>
void run_packs(const System& system, const Task& task, Index first, Index last) {
  using Lanes =
      typename Task::template Lanes<System, Pack<typename Task::Real, Task::packs(System::dimension)>>;
  if constexpr (Index{sizeof(Lanes)} <= tuning::max_stack_bytes) {
    Lanes lanes(system, task.ensemble, task.window);
    run_lanes(lanes, first, last);
  } else {
    auto* const lanes = new Lanes(system, task.ensemble, task.window);
    run_lanes(*lanes, first, last);
    delete lanes;
  }
}

}  // namespace neurvec::detail

// Keeps the whole integrator of a system that is too large for a thread's registers in shared memory. A block
// has all of a multiprocessor's, and takes as many trajectories at a time as fit into it.
//
// The kernel defines NEURVEC_ON_CHIP as the bytes of dynamic shared memory; NEURVEC_CHIP_WARPS and
// NEURVEC_CHIP_WIDTH as the warps of a block, and the threads of each that are expected to fit; and
// NEURVEC_SPILL_WORDS as the most elements of a NEURVEC_SPILL_ARRAY.
#pragma once

#include <neurvec/kernels/adaptive/frozen.hpp>
#include <neurvec/kernels/adaptive/lanes.hpp>
#include <neurvec/kernels/cuda/kernel.cuh>

namespace neurvec::detail {

struct PlaceTag {};

}  // namespace neurvec::detail

/// NVRTC has no <new>.
__device__ __forceinline__ void* operator new(decltype(sizeof(0)) /*bytes*/,
                                              neurvec::detail::PlaceTag /*tag*/, void* place) {
  return place;
}

namespace neurvec::detail {

/// The spill arrays come first, and the integrators after them.
template <class Real>
using SpillPlace = SharedPlace<Vec<Real, NEURVEC_SPILL_WORDS>, 16>;
template <class Real>
inline constexpr int spill_bytes = NEURVEC_SPILL_WORDS > 0
                                       ? NEURVEC_CHIP_WARPS* NEURVEC_CHIP_WIDTH * sizeof(SpillPlace<Real>)
                                       : 0;

template <class Place, int Width>
__device__ __forceinline__ void* place_of_thread(int offset) {
  return reinterpret_cast<Place*>(reinterpret_cast<char*>(shared_words) + offset) +
         (threadIdx.x / warp_threads * Width + threadIdx.x % warp_threads);
}

template <class Real, int Count>
__device__ __forceinline__ Vec<Real, Count>& spill_array_on_chip() {
  static_assert(Count <= NEURVEC_SPILL_WORDS);
  return *static_cast<Vec<Real, Count>*>(place_of_thread<SpillPlace<Real>, NEURVEC_CHIP_WIDTH>(0));
}

template <class Integrator, class Real>
struct OnChip {
  using Place = SharedPlace<Integrator>;
  /// The threads of each warp that take trajectories.
  static constexpr int width = smaller<int>(
      NEURVEC_CHIP_WIDTH, (NEURVEC_ON_CHIP - spill_bytes<Real>) / sizeof(Place) / NEURVEC_CHIP_WARPS);
  static_assert(width > 0);

  template <class... Arguments>
  static __device__ __forceinline__ Integrator& make(const Arguments&... arguments) {
    return *new (PlaceTag{}, place_of_thread<Place, width>(spill_bytes<Real>)) Integrator(arguments...);
  }
};

template <class System, Refilling Task>
__device__ __forceinline__ void run_on_chip(const System& system, const Task& task, const Slice& slice) {
  using Real = typename Task::Real;
  using Chip = OnChip<typename Task::template Lanes<System, Real>, Real>;
  stage_coefficients(system);
  if (WarpQueue::lane() < Chip::width)
    run_warp<Chip::width>(Chip::make(system, task.ensemble, task.window, task.rules()), slice);
}

template <class System, class Scheme, class Real>
__device__ __forceinline__ void run_on_chip(const System& system, const FrozenTask<Scheme, Real>& task,
                                            const Slice& slice) {
  using Chip = OnChip<FrozenPack<Scheme, typename Binding<System, Real>::Bound, SingleLane<Real>>, Real>;
  stage_coefficients(system);
  if (WarpQueue::lane() >= Chip::width) return;
  const WarpQueue queue(slice, Chip::width);
  for (Index trajectory = queue.place(WarpQueue::lane()); trajectory < slice.end;
       trajectory += queue.stride()) {
    const SingleLane<Real> lane{trajectory};
    const auto& bound = bind_lanes(system, lane, task.ensemble.initial, task.ensemble.stride);
    task.run(Chip::make(bound, lane));
  }
}

}  // namespace neurvec::detail

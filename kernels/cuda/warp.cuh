// Keeps the threads of a warp supplied with trajectories.
//
// They share one queue, and vote before every step. Without the vote, the compiler makes a loop of steps
// within a loop of trajectories, and a thread that has finished waits for the slowest of its warp.
#pragma once

#include <neurvec/kernels/cuda/slice.hpp>
#include <neurvec/kernels/tuning.hpp>

namespace neurvec::detail {

inline constexpr unsigned whole_warp = ~0U;

/// The places of a slice that one warp takes: runs of `width` of them, which are dealt to the grid's warps in
/// turn. Its first `width` threads take trajectories.
class WarpQueue {
 public:
  __device__ __forceinline__ WarpQueue(const Slice& slice, unsigned width) : slice_(slice), width_(width) {}

  static __device__ __forceinline__ unsigned lane() { return thread() % warp_threads; }
  __device__ __forceinline__ Index stride() const { return Index{gridDim.x} * warps() * width_; }

  /// Of its trajectory number `turn`. It is past the slice's end if there are not that many.
  __device__ __forceinline__ Index place(unsigned turn) const {
    const Index warp = Index{blockIdx.x} * warps() + thread() / warp_threads;
    return slice_.first + warp * width_ + turn / width_ * stride() + turn % width_;
  }

 private:
  /// What follows from it is worked out again at each refill, and holds no register in between.
  static __device__ __forceinline__ unsigned thread() {
    unsigned index = threadIdx.x;
#if defined(__CUDA_ARCH__)
    asm volatile("mov.u32 %0, %%tid.x;" : "=r"(index));
#endif
    return index;
  }
  static __device__ __forceinline__ unsigned warps() { return blockDim.x / warp_threads; }

  const Slice& slice_;
  unsigned width_;
};

/// `lanes` is the thread's AdaptiveLanes. The first `Width` threads of each warp must call it, and no others.
template <int Width = warp_threads, class Lanes>
__device__ __forceinline__ void run_warp(Lanes& lanes, const Slice& slice) {
  constexpr unsigned all = whole_warp >> (warp_threads - Width);
  constexpr int most_idle = (tuning::refill_idle_steps * Width - 1) / warp_threads + 1;
  const WarpQueue queue(slice, Width);
  lanes.clear_parameters();
  lanes.begin_all({.first = queue.place(queue.lane()), .end = slice.end, .stride = queue.stride()});
  lanes.bind();
  __syncwarp(all);
  // The whole warp pays for a refill, about as much as for a step. So it waits until its vacant lanes have
  // lost as much, which at worst doubles the least possible loss.
  for (unsigned taken = 0;;) {
    lanes.retire();
    unsigned vacant = __ballot_sync(all, !lanes.is_busy());
    while (vacant != 0 && __any_sync(all, queue.place(taken) < slice.end)) {
      const Index place = queue.place(taken + __popc(vacant & ~(whole_warp << queue.lane())));
      if (!lanes.is_busy() && place < slice.end && lanes.offer(0, place)) lanes.bind();
      taken += __popc(vacant);
      vacant = __ballot_sync(all, !lanes.is_busy());
    }
    if (vacant == all) return;
    int idle = __popc(vacant);
    do {
      if (lanes.is_busy()) lanes.step();
      __syncwarp(all);  // without it, the compiler tests for divergence before each vote
      idle += __popc(__ballot_sync(all, !lanes.is_busy()));
    } while (idle < most_idle);
    idle -= __popc(__ballot_sync(all, !lanes.is_busy()));
    if (queue.lane() == 0) lanes.count_idle(queue.place(0), idle);
  }
}

}  // namespace neurvec::detail

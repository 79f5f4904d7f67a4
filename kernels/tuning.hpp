// The constants that affect speed and never results.
#pragma once

#include <neurvec/kernels/types.hpp>

namespace neurvec::detail::tuning {

/// CUDA threads per block. At 255 registers each, two blocks still fit on a multiprocessor.
inline constexpr int block_threads = 128;

/// The steps that the lanes of a warp spend vacant, all together, before it refills them.
inline constexpr int refill_idle_steps = 24;

/// Blocks of a grid-stride launch: enough to fill any current GPU.
inline constexpr int max_stride_blocks = 4096;

/// The most states whose stages stay mostly in a CPU's registers.
inline constexpr int max_register_states = 8;

/// SIMD registers per state in the CPU's time loop. One trajectory's stages form a dependency chain, so a
/// core needs several packs in flight. A large system has that parallelism among its own states, and with
/// many stages besides, a second pack only doubles the time to compile.
NEURVEC_HD constexpr int packs_in_flight(int dimension, int stages) {
  return dimension <= max_register_states && dimension * stages <= 72 ? 2 : 1;
}

/// The same for adaptive steps, whose control is a long chain as well.
NEURVEC_HD constexpr int adaptive_packs(int dimension) {
  return dimension <= max_register_states ? 2 : 1;
}

/// The lanes of an adaptive run lie on a CPU thread's stack up to this size, and past it on the heap.
inline constexpr Index max_stack_bytes = Index{1} << 19;

/// Work is cut at multiples of this many trajectories, which every pack width divides, so that a trajectory
/// keeps its lane however an ensemble is split. It is also the width of the CPU's GEMM tiles.
inline constexpr int trajectory_alignment = 128;

/// Trajectories that a CPU thread takes at a time: the most lanes that it has in flight.
inline constexpr int cpu_grain = 64;

/// The same for lanes that refill: enough to keep them busy and few enough to stay in the cache, unless that
/// would leave a thread without work. Fewer than a register's `lanes` would be no quicker.
NEURVEC_HD constexpr Index refilled_piece(Index count, int threads, int lanes) {
  const Index rounds = (count - 1) / (Index{512} * threads) + 1;
  const Index piece = (count - 1) / (rounds * threads) + 1;
  return piece < lanes ? lanes : piece;
}

/// Blocks on a multiprocessor for a small corrected system in float32, which leaves a thread 72 registers.
inline constexpr int corrected_blocks = 7;

/// Past this many stages, such a kernel has this much static shared memory, for seven sets of states.
inline constexpr int max_unparked_stages = 8;
inline constexpr int parking_bytes = 7 * 16 * block_threads;

/// A CUDA thread whose arrays would take more than this, twice its registers, keeps those that are longer
/// than that in a workspace. Each thread then has two pointers in shared memory.
inline constexpr int max_frame_bytes = 2048;
inline constexpr int max_unspilled_elements = 8;
inline constexpr int spilled_shared_bytes = 16 * block_threads;

/// A hidden layer, or a skip from the stages, runs fused up to this many inputs; past it, GEMMs are faster.
inline constexpr int max_fused_hidden_inputs = 16;

/// A linear corrector runs fused up to this many inputs, and may read this many stage derivatives.
inline constexpr int max_fused_features = 64;

}  // namespace neurvec::detail::tuning

// What a test can ask of the emulator.
#pragma once

#include <cuda_runtime.h>

#include <array>
#include <cstddef>

namespace emulator {

struct Card {
  int architecture;
  int processors;
  int threads_each;
  /// The most that a block may ask for.
  int shared_bytes;
  std::size_t memory_bytes;
  int double_ratio;
  bool has_pools = true;
  /// What loading a kernel that was compiled ahead gives.
  cudaError_t loading = cudaSuccess;
};

struct Machine {
  /// The first has the limits of a Turing card, but so few threads that a few hundred trajectories make
  /// several tiles and chunks. The second has those of an A100.
  std::array<Card, 2> cards = {Card{75, 1, 128, 64 << 10, std::size_t{1} << 30, 32},
                               Card{80, 108, 2048, 163 << 10, std::size_t{40} << 30, 2}};
  int driver = CUDART_VERSION;
};

/// A test may change it while no device is open.
Machine& machine();

/// What has happened so far.
struct Counts {
  long launches = 0;
  long default_stream_calls = 0;
  long pageable_copies = 0;
  std::size_t bytes_to_host = 0;
  std::size_t bytes_to_device = 0;
  /// What a graph replays is not among the launches.
  long graph_launches = 0;
  long tf32_products = 0;
  /// By cudaFree too.
  long device_waits = 0;
  /// The blocks of the widest launch, and the deepest stack of a thread in bytes, as g++ lays it out.
  long most_blocks = 0;
  std::size_t deepest_frame = 0;
  /// The launches on each device.
  std::array<long, 2> launches_on = {};
  /// Whether each device has been given a context.
  std::array<bool, 2> started = {};
};

Counts& counts();
long live_allocations();

/// Sets the order in which streams take their turns. NEURVEC_TEST_SEED gives the first.
void seed_order(unsigned seed);

/// The allocation after this many more fails, once. A negative count turns that off.
void fail_allocation_after(long count);
/// The same for a kernel, whose error then sticks.
void fail_launch_after(long count);
/// Ends the sticky errors, as only a new process could.
void forget_errors();

}  // namespace emulator

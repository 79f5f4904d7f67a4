// What a test can ask of the emulator, and what the emulator's files ask of one another.
#pragma once

#include <cuda_runtime.h>

#include <cstddef>
#include <mutex>

namespace emulator {

/// The allocation after this many more fails, once. A negative count turns that off.
void fail_allocation_after(long count);
long live_allocations();
/// The calls so far that were queued on `stream`; null is the default stream.
long calls_on(cudaStream_t stream);

/// Whether the bytes lie within one live allocation.
bool on_device(const void* address, std::size_t bytes);
bool in_arena(const void* address);
/// Counts a call on the stream. False if there is no such stream.
bool use_stream(cudaStream_t stream);
/// The emulated GPU does one thing at a time.
std::recursive_mutex& device_mutex();

inline constexpr int default_shared_bytes = 48 * 1024;
inline constexpr int max_shared_bytes = 64 * 1024;
void allow_shared_bytes(const void* kernel, int bytes);

}  // namespace emulator

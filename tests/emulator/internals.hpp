// What the emulator's files ask of one another.
#pragma once

#include <functional>
#include <mutex>

#include <neurvec/tests/emulator/control.hpp>

namespace emulator {

/// The emulated machine does one thing at a time.
std::recursive_mutex& machine_mutex();
using Lock = std::scoped_lock<std::recursive_mutex>;

/// The calling thread's, which this starts.
int current_device();
cudaError_t& sticky_error(int device);
/// Every call of the runtime returns through this, for cudaGetLastError.
cudaError_t reported(cudaError_t status);

/// What a stream does when its turn comes. An error that it returns is sticky.
using Work = std::function<cudaError_t()>;

/// -1 if there is no such stream. Null is the current device's default one.
int device_of(cudaStream_t stream);
/// After a sticky error, work is refused and what was queued is dropped, unless it is `essential`.
cudaError_t enqueue(cudaStream_t stream, Work work, bool essential = false);
cudaError_t wait_for_device(int device);
/// Its work then goes into a graph. Whatever waits, allocates or touches host memory is refused.
bool is_capturing(cudaStream_t stream);

/// The device in whose memory the address lies, or -1.
int owner_of(const void* address);
/// Whether the bytes lie within one allocation that has not been freed.
bool on_device(const void* address, std::size_t bytes);
bool is_pinned(const void* address);
std::size_t free_bytes(int device);
/// Whether any aligned word of the bytes is an address that a kernel on `device` cannot reach.
bool holds_foreign_pointer(const void* bytes, std::size_t size, int device);

/// A device's memory can be touched only while one of these lives.
class DeviceAccess {
 public:
  explicit DeviceAccess(int device);
  DeviceAccess(const DeviceAccess&) = delete;
  DeviceAccess& operator=(const DeviceAccess&) = delete;
  ~DeviceAccess();

 private:
  int device_;
};

/// Runs `thread` for each thread of the block in blockIdx. With `measure`, returns how deep the first one's
/// stack went.
std::size_t run_block(std::size_t shared_bytes, const std::function<void()>& thread, bool measure);

/// Counts down, and is true once, when `left` passes 0.
inline bool is_due(long& left) {
  if (left < 0) return false;
  return left-- == 0;
}

[[noreturn]] void die(const char* message);

}  // namespace emulator

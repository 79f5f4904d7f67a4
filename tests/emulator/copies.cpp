// Copies, and pinned memory. One of pinned memory reads and writes it only when its stream comes to it.
#include <cstdlib>
#include <cstring>
#include <map>
#include <memory>
#include <vector>

#include <neurvec/tests/emulator/internals.hpp>

namespace emulator {
namespace {

std::map<const char*, std::size_t>& pinned() {
  static auto& blocks = *new std::map<const char*, std::size_t>;  // outlives every static device
  return blocks;
}

struct Rows {
  void* to;
  std::size_t to_pitch;
  const void* from;
  std::size_t from_pitch;
  std::size_t bytes;
  std::size_t rows;

  cudaError_t operator()() const {
    for (std::size_t row = 0; row < rows; ++row)
      std::memcpy(static_cast<char*>(to) + row * to_pitch, static_cast<const char*>(from) + row * from_pitch,
                  bytes);
    return cudaSuccess;
  }
};

cudaError_t queue_copy(Rows copy, cudaMemcpyKind kind, cudaStream_t stream) {
  const Lock lock(machine_mutex());
  if (copy.bytes > copy.to_pitch || copy.bytes > copy.from_pitch) return reported(cudaErrorInvalidPitchValue);
  if (copy.rows == 0 || copy.bytes == 0) return cudaSuccess;
  const auto placed = [&](const void* address, std::size_t pitch, bool device) {
    return device ? owner_of(address) == device_of(stream) &&
                        on_device(address, (copy.rows - 1) * pitch + copy.bytes)
                  : owner_of(address) < 0;
  };
  if (!placed(copy.to, copy.to_pitch, kind != cudaMemcpyDeviceToHost) ||
      !placed(copy.from, copy.from_pitch, kind != cudaMemcpyHostToDevice))
    return reported(cudaErrorInvalidValue);
  if (kind != cudaMemcpyDeviceToDevice) {
    if (is_capturing(stream)) return reported(cudaErrorStreamCaptureUnsupported);
    (kind == cudaMemcpyDeviceToHost ? counts().bytes_to_host : counts().bytes_to_device) +=
        copy.rows * copy.bytes;
  }
  if (kind == cudaMemcpyDeviceToDevice || is_pinned(copy.to) || is_pinned(copy.from))
    return enqueue(stream, copy);
  // The driver has read pageable memory, or has written it, by the time that it returns.
  ++counts().pageable_copies;
  if (kind == cudaMemcpyDeviceToHost) {
    const cudaError_t status = enqueue(stream, copy);
    return status == cudaSuccess ? cudaStreamSynchronize(stream) : status;
  }
  const auto staged = std::make_shared<std::vector<char>>(copy.rows * copy.bytes);
  Rows{staged->data(), copy.bytes, copy.from, copy.from_pitch, copy.bytes, copy.rows}();
  copy.from = staged->data();
  copy.from_pitch = copy.bytes;
  return enqueue(stream, [copy, staged] { return copy(); });
}

}  // namespace

bool is_pinned(const void* address) {
  auto block = pinned().upper_bound(static_cast<const char*>(address));
  if (block == pinned().begin()) return false;
  --block;
  return address < block->first + block->second;
}

}  // namespace emulator

using namespace emulator;

cudaError_t cudaMallocHost(void** memory, std::size_t bytes) {
  const Lock lock(machine_mutex());
  current_device();
  *memory = std::memset(std::malloc(bytes), 0xff, bytes);
  pinned()[static_cast<char*>(*memory)] = bytes;
  return cudaSuccess;
}

cudaError_t cudaFreeHost(void* memory) {
  const Lock lock(machine_mutex());
  if (!pinned().contains(static_cast<char*>(memory))) return reported(cudaErrorInvalidValue);
  const cudaError_t status = wait_for_device(current_device());
  pinned().erase(static_cast<char*>(memory));
  std::free(memory);
  return status;
}

cudaError_t cudaMemcpy2DAsync(void* to, std::size_t to_pitch, const void* from, std::size_t from_pitch,
                              std::size_t bytes, std::size_t rows, cudaMemcpyKind kind, cudaStream_t stream) {
  return queue_copy({to, to_pitch, from, from_pitch, bytes, rows}, kind, stream);
}

cudaError_t cudaMemcpyAsync(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind,
                            cudaStream_t stream) {
  return queue_copy({to, bytes, from, bytes, bytes, 1}, kind, stream);
}

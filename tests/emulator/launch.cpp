// Launches: refuses those that a card would, and has a stream run the others, block after block.
#include <algorithm>
#include <map>

#include <neurvec/tests/emulator/internals.hpp>
#include <neurvec/tests/emulator/prelude.hpp>

namespace emulator {
namespace {

constexpr std::size_t max_argument_bytes = 32764;
constexpr std::size_t max_frame_bytes = std::size_t{512} << 10;
constexpr int default_shared_bytes = 48 << 10;

struct Kernel {
  PackedLaunch launch = {};
  /// On each device.
  std::array<int, 2> shared_bytes = {default_shared_bytes, default_shared_bytes};
};

Kernel& kernel_at(const void* address) {
  static std::map<const void*, Kernel> known;
  return known[address];
}

long until_failure = -1;

bool within(dim3 size, unsigned x, unsigned y, unsigned z) {
  return size.x - 1 < x && size.y - 1 < y && size.z - 1 < z;
}

/// The driver reserves a frame for every thread that the card can hold. It would refuse the launch itself;
/// here a frame is known only once a block has run.
cudaError_t judge_frame(std::size_t bytes, int device) {
  const Card& card = machine().cards[device];
  counts().deepest_frame = std::max(counts().deepest_frame, bytes);
  if (bytes > max_frame_bytes) return cudaErrorLaunchOutOfResources;
  return bytes * card.processors * card.threads_each > free_bytes(device) ? cudaErrorMemoryAllocation
                                                                          : cudaSuccess;
}

cudaError_t run_blocks(const cudaLaunchConfig_t& shape, int device, std::size_t argument_bytes,
                       const std::function<void()>& thread) {
  if (is_due(until_failure)) return cudaErrorLaunchFailure;
  const dim3 grid = gridDim = shape.gridDim;
  blockDim = shape.blockDim;
  const std::size_t blocks = std::size_t{grid.x} * grid.y * grid.z;
  counts().most_blocks = std::max(counts().most_blocks, static_cast<long>(blocks));
  // Backwards, since no kernel may count on the order of its blocks.
  for (std::size_t index = blocks; index-- > 0;) {
    blockIdx = {static_cast<unsigned>(index % grid.x), static_cast<unsigned>(index / grid.x % grid.y),
                static_cast<unsigned>(index / grid.x / grid.y)};
    const std::size_t depth = run_block(shape.dynamicSmemBytes, thread, index + 1 == blocks);
    // A GPU has the arguments in constant memory. Here the call and the sanitizer each put them on the stack.
    const cudaError_t status = judge_frame(depth - std::min(depth, 2 * argument_bytes), device);
    if (status != cudaSuccess) return status;
  }
  return cudaSuccess;
}

}  // namespace

void fail_launch_after(long count) {
  until_failure = count;
}

void note_kernel(const void* kernel, PackedLaunch launch) {
  const Lock lock(machine_mutex());
  kernel_at(kernel).launch = std::move(launch);
}

bool is_foreign(const void* argument, std::size_t size) {
  const Lock lock(machine_mutex());
  return holds_foreign_pointer(argument, size, current_device());
}

cudaError_t queue_grid(const cudaLaunchConfig_t& shape, const void* kernel, std::size_t argument_bytes,
                       bool foreign, std::function<void()> thread) {
  const Lock lock(machine_mutex());
  const int device = current_device();
  const dim3 block = shape.blockDim;
  if (!within(shape.gridDim, 0x7fffffff, 65535, 65535) || !within(block, 1024, 1024, 64) ||
      block.x * block.y * block.z > 1024)
    return reported(cudaErrorInvalidConfiguration);
  if (shape.dynamicSmemBytes > static_cast<std::size_t>(kernel_at(kernel).shared_bytes[device]) ||
      argument_bytes > max_argument_bytes)
    return reported(cudaErrorInvalidValue);
  if (device_of(shape.stream) != device) return reported(cudaErrorInvalidResourceHandle);
  ++counts().launches;
  ++counts().launches_on[device];
  return enqueue(shape.stream, [shape, device, argument_bytes, foreign, thread = std::move(thread)] {
    return foreign ? cudaErrorIllegalAddress : run_blocks(shape, device, argument_bytes, thread);
  });
}

cudaError_t queue_on_memory(cudaStream_t stream, std::initializer_list<const void*> addresses,
                            std::function<void()> work) {
  const Lock lock(machine_mutex());
  if (device_of(stream) != current_device()) return reported(cudaErrorInvalidResourceHandle);
  const bool own = std::ranges::all_of(
      addresses, [](const void* address) { return owner_of(address) == current_device(); });
  return enqueue(stream, [own, work = std::move(work)] {
    if (own) work();
    return own ? cudaSuccess : cudaErrorIllegalAddress;
  });
}

cudaError_t open_for_algorithm(cudaStream_t stream, std::shared_ptr<void>& access) {
  const Lock lock(machine_mutex());
  if (device_of(stream) != current_device()) return reported(cudaErrorInvalidResourceHandle);
  const cudaError_t status = cudaStreamSynchronize(stream);
  if (status == cudaSuccess) access = std::make_shared<DeviceAccess>(current_device());
  counts().bytes_to_host += 128;  // no result is larger
  return status;
}

}  // namespace emulator

using namespace emulator;

cudaError_t cudaLaunchKernelExC(const cudaLaunchConfig_t* shape, const void* kernel, void** arguments) {
  const Lock lock(machine_mutex());
  const PackedLaunch& launch = kernel_at(kernel).launch;
  return launch ? launch(shape, arguments) : reported(cudaErrorInvalidDeviceFunction);
}

cudaError_t cudaFuncSetAttribute(const void* kernel, cudaFuncAttribute attribute, int value) {
  const Lock lock(machine_mutex());
  if (attribute != cudaFuncAttributeMaxDynamicSharedMemorySize ||
      value > machine().cards[current_device()].shared_bytes)
    return reported(cudaErrorInvalidValue);
  kernel_at(kernel).shared_bytes[current_device()] = value;
  return cudaSuccess;
}

cudaError_t cudaFuncGetAttributes(cudaFuncAttributes* attributes, const void* /*kernel*/) {
  *attributes = {};
  return reported(machine().cards[current_device()].loading);
}

/// It knows nothing of registers.
cudaError_t cudaOccupancyMaxActiveBlocksPerMultiprocessor(int* blocks, const void* /*kernel*/, int threads,
                                                          std::size_t shared) {
  const Card& card = machine().cards[current_device()];
  *blocks = std::min(card.threads_each / threads, card.shared_bytes / std::max(1, static_cast<int>(shared)));
  return cudaSuccess;
}

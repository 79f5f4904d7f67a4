// Device memory: an arena that faults when the host touches it, with poisoned allocations and gaps between
// them.
#include <sanitizer/asan_interface.h>
#include <sys/mman.h>
#include <unistd.h>

#include <csignal>
#include <cstdint>
#include <cstring>
#include <map>
#include <string_view>

#include <neurvec/tests/emulator/control.hpp>
#include <neurvec/tests/emulator/prelude.hpp>

namespace emulator {
namespace {

constexpr std::size_t arena_bytes = std::size_t{1} << 30;
constexpr std::size_t alignment = 256;
constexpr std::size_t page = 4096;

struct sigaction earlier_handler;

void on_fault(int /*signal*/, siginfo_t* fault, void* /*context*/) {
  if (in_arena(fault->si_addr)) {
    constexpr std::string_view message =
        "emulator: the host touched device memory, or a kernel ran far past its end\n";
    _exit(write(STDERR_FILENO, message.data(), message.size()) > 0 ? 70 : 71);
  }
  sigaction(SIGSEGV, &earlier_handler, nullptr);
}

struct Arena {
  char* base = static_cast<char*>(
      mmap(nullptr, arena_bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0));
  std::map<const char*, std::size_t> live;
  long until_failure = -1;
  int open_count = 0;

  Arena() {
    struct sigaction action{};
    action.sa_sigaction = on_fault;
    action.sa_flags = SA_SIGINFO | SA_ONSTACK;
    sigaction(SIGSEGV, &action, &earlier_handler);
  }

  /// Where the next allocation starts: past the last live one, and a gap.
  std::size_t top() const {
    const std::size_t end =
        live.empty() ? 0 : static_cast<std::size_t>(live.rbegin()->first - base) + live.rbegin()->second;
    return (end / alignment + 2) * alignment;
  }
  void protect(int access) const { mprotect(base, (top() / page + 1) * page, access); }
};

Arena& arena() {
  static Arena& only = *new Arena;  // outlives every static object that frees memory
  return only;
}

cudaError_t copy_rows(void* to, std::size_t to_pitch, const void* from, std::size_t from_pitch,
                      std::size_t bytes, std::size_t rows, cudaMemcpyKind kind, cudaStream_t stream) {
  const DeviceAccess access;
  if (!use_stream(stream)) return cudaErrorInvalidResourceHandle;
  if (bytes > to_pitch || bytes > from_pitch) return cudaErrorInvalidPitchValue;
  if (rows == 0 || bytes == 0) return cudaSuccess;
  const auto placed = [&](const void* address, std::size_t pitch, bool device) {
    return device ? on_device(address, (rows - 1) * pitch + bytes) : !in_arena(address);
  };
  if (!placed(to, to_pitch, kind != cudaMemcpyDeviceToHost) ||
      !placed(from, from_pitch, kind != cudaMemcpyHostToDevice))
    return cudaErrorInvalidValue;
  for (std::size_t row = 0; row < rows; ++row)
    std::memcpy(static_cast<char*>(to) + row * to_pitch, static_cast<const char*>(from) + row * from_pitch,
                bytes);
  return cudaSuccess;
}

}  // namespace

std::recursive_mutex& device_mutex() {
  static std::recursive_mutex mutex;
  return mutex;
}

DeviceAccess::DeviceAccess() {
  device_mutex().lock();
  if (arena().open_count++ == 0) arena().protect(PROT_READ | PROT_WRITE);
}

DeviceAccess::~DeviceAccess() {
  if (--arena().open_count == 0) arena().protect(PROT_NONE);
  device_mutex().unlock();
}

void fail_allocation_after(long count) {
  arena().until_failure = count;
}

long live_allocations() {
  return std::ssize(arena().live);
}

bool in_arena(const void* address) {
  return reinterpret_cast<std::uintptr_t>(address) - reinterpret_cast<std::uintptr_t>(arena().base) <
         arena_bytes;
}

bool on_device(const void* address, std::size_t bytes) {
  const auto* const first = static_cast<const char*>(address);
  auto after = arena().live.upper_bound(first);
  if (after == arena().live.begin()) return false;
  --after;
  return first + bytes <= after->first + after->second;
}

bool holds_host_pointer(const void* bytes, std::size_t size) {
  for (std::size_t offset = 0; offset + sizeof(char*) <= size; offset += sizeof(char*)) {
    char* word = nullptr;
    std::memcpy(static_cast<void*>(&word), static_cast<const char*>(bytes) + offset, sizeof(char*));
    const auto value = reinterpret_cast<std::uintptr_t>(word);
    // Programs, heaps and stacks all lie in this range, and counts and floating-point numbers almost never
    // do.
    unsigned char resident = 0;
    if (value >> 44 >= 5 && value >> 47 == 0 && !in_arena(word) &&
        mincore(word - value % page, 1, &resident) == 0)
      return true;
  }
  return false;
}

}  // namespace emulator

using namespace emulator;

cudaError_t cudaMalloc(void** memory, std::size_t bytes) {
  const std::scoped_lock lock(device_mutex());
  Arena& all = arena();
  const bool told_to_fail = all.until_failure == 0;
  if (all.until_failure >= 0) --all.until_failure;
  if (told_to_fail || bytes > arena_bytes / 2 || all.top() + bytes + 2 * page > arena_bytes)
    return cudaErrorMemoryAllocation;
  char* const start = all.base + all.top();
  all.live[start] = bytes;
  const DeviceAccess access;
  ASAN_POISON_MEMORY_REGION(start - alignment, bytes + 3 * alignment);
  ASAN_UNPOISON_MEMORY_REGION(start, bytes);
  std::memset(start, 0xff, bytes);  // NaN at either precision
  *memory = start;
  return cudaSuccess;
}

cudaError_t cudaFree(void* memory) {
  const std::scoped_lock lock(device_mutex());
  const auto found = arena().live.find(static_cast<char*>(memory));
  if (found == arena().live.end()) return memory == nullptr ? cudaSuccess : cudaErrorInvalidValue;
  ASAN_POISON_MEMORY_REGION(memory, found->second);
  arena().live.erase(found);
  return cudaSuccess;
}

cudaError_t cudaMemGetInfo(std::size_t* free_bytes, std::size_t* total_bytes) {
  *free_bytes = arena_bytes - arena().top();
  *total_bytes = arena_bytes;
  return cudaSuccess;
}

cudaError_t cudaMemcpy2DAsync(void* to, std::size_t to_pitch, const void* from, std::size_t from_pitch,
                              std::size_t bytes, std::size_t rows, cudaMemcpyKind kind, cudaStream_t stream) {
  return copy_rows(to, to_pitch, from, from_pitch, bytes, rows, kind, stream);
}

cudaError_t cudaMemcpyAsync(void* to, const void* from, std::size_t bytes, cudaMemcpyKind kind,
                            cudaStream_t stream) {
  return copy_rows(to, bytes, from, bytes, bytes, 1, kind, stream);
}

// Runs a block. Its threads are fibers, or real threads under ThreadSanitizer, which cannot see a race
// between fibers.
#include <sanitizer/asan_interface.h>
#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>
#include <map>
#include <vector>

#if defined(__SANITIZE_THREAD__)
#include <barrier>
#include <thread>
#else
#include <boost/context/fiber.hpp>
#endif

#include <neurvec/tests/emulator/internals.hpp>
#include <neurvec/tests/emulator/prelude.hpp>

// NOLINTBEGIN(readability-identifier-naming): CUDA's own names
thread_local uint3 threadIdx;
uint3 blockIdx;
constinit dim3 blockDim;  // NOLINT(bugprone-throwing-static-initialization): a constant cannot throw
constinit dim3 gridDim;   // NOLINT(bugprone-throwing-static-initialization): a constant cannot throw
// NOLINTEND(readability-identifier-naming)

#pragma GCC visibility push(default)
namespace neurvec::detail {
alignas(16) double shared_words[(256 << 10) / sizeof(double) + 64];
}
#pragma GCC visibility pop

namespace emulator {
namespace {

constexpr unsigned warp_size = 32;
constexpr unsigned max_block_threads = 1024;

unsigned block_threads() {
  return blockDim.x * blockDim.y * blockDim.z;
}
unsigned flat_thread() {
  return threadIdx.x + blockDim.x * (threadIdx.y + blockDim.y * threadIdx.z);
}
void become(unsigned thread) {
  threadIdx = {thread % blockDim.x, thread / blockDim.x % blockDim.y, thread / (blockDim.x * blockDim.y)};
}

#if defined(__SANITIZE_THREAD__)

using Barrier = std::barrier<>;

std::size_t run_threads(const std::function<void()>& body, bool /*measure*/) {
  std::vector<std::jthread> threads;
  for (unsigned thread = 0; thread < block_threads(); ++thread) {
    threads.emplace_back([&, thread] {
      become(thread);
      body();
    });
  }
  return 0;
}

#else

using boost::context::fiber;

fiber* scheduler = nullptr;
long arrivals = 0;

/// std::barrier, for fibers.
class Barrier {
 public:
  explicit Barrier(long count) : expected_(count) {}

  void arrive_and_wait() {
    const long round = round_;
    ++waiting_;
    release_if_full();
    for (fiber* const own = scheduler; round_ == round; scheduler = own) *own = std::move(*own).resume();
  }

  void arrive_and_drop() {
    --expected_;
    release_if_full();
  }

 private:
  void release_if_full() {
    ++arrivals;
    if (waiting_ < expected_) return;
    waiting_ = 0;
    ++round_;
  }

  long expected_;
  long waiting_ = 0;
  long round_ = 0;
};

/// A thread's own stack, which has room for far more than a frame may take.
struct Stack {
  static constexpr std::size_t page = 4096;
  static constexpr std::size_t bytes = std::size_t{8} << 20;

  char* bottom;

  static Stack of(unsigned thread) {
    static char* const all = [] {
      void* const memory = mmap(nullptr, bytes * max_block_threads, PROT_READ | PROT_WRITE,
                                MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
      madvise(memory, bytes * max_block_threads, MADV_NOHUGEPAGE);
      return static_cast<char*>(memory);
    }();
    return {all + thread * bytes};
  }

  boost::context::stack_context allocate() const {
    boost::context::stack_context context;
    context.size = bytes;
    context.sp = bottom + bytes;
    return context;
  }
  void deallocate(boost::context::stack_context& /*context*/) const {}

  /// Down to the lowest page that has been touched since it was cleared.
  void clear() const { madvise(bottom, bytes, MADV_DONTNEED); }
  std::size_t depth() const {
    std::array<char, bytes / page> touched{};
    mincore(bottom, bytes, reinterpret_cast<unsigned char*>(touched.data()));
    const auto* const lowest = static_cast<const char*>(std::memchr(touched.data(), 1, touched.size()));
    return lowest != nullptr ? bytes - page * static_cast<std::size_t>(lowest - touched.data()) : 0;
  }
};

std::size_t run_threads(const std::function<void()>& body, bool measure) {
  if (measure) Stack::of(0).clear();
  std::vector<fiber> fibers(block_threads());
  for (bool first = true, live = true; live; first = false) {
    const long before = arrivals;
    live = false;
    for (unsigned thread = 0; thread < fibers.size(); ++thread) {
      if (first) {
        fibers[thread] = fiber(std::allocator_arg, Stack::of(thread), [&](fiber&& caller) {
          scheduler = &caller;
          body();
          return std::move(caller);
        });
      }
      become(thread);
      if (fibers[thread]) fibers[thread] = std::move(fibers[thread]).resume();
      live = live || fibers[thread];
    }
    if (live && arrivals == before)
      die("deadlock: the threads of a block wait at different barriers, votes or shuffles");
  }
  return measure ? Stack::of(0).depth() : 0;
}

#endif

/// Where the threads that a mask names meet. It is stricter than CUDA's rule, which excuses one that has
/// ended.
class Warp {
 public:
  /// Gives every named lane's value.
  std::array<double, warp_size> exchange(unsigned mask, double value) {
    const unsigned lane = flat_thread() % warp_size;
    mask &= ~0U >> (warp_size - std::min(warp_size, block_threads() - (flat_thread() - lane)));
    if ((mask >> lane & 1) == 0) die("a thread is missing from the mask of its own vote or shuffle");
    std::unique_lock lock(mutex_);
    Meeting& meeting = meetings_.try_emplace(mask, std::popcount(mask)).first->second;
    meeting.arrived |= 1U << lane;
    require_attendance();
    if (meeting.arrived == mask) meeting.arrived = 0;
    meeting.values[lane] = value;
    lock.unlock();
    meeting.barrier.arrive_and_wait();
    const std::array<double, warp_size> values = meeting.values;
    meeting.barrier.arrive_and_wait();
    return values;
  }

  void leave() {
    const std::scoped_lock lock(mutex_);
    ended_ |= 1U << flat_thread() % warp_size;
    require_attendance();
  }

 private:
  struct Meeting {
    explicit Meeting(int count) : barrier(count) {}

    Barrier barrier;
    unsigned arrived = 0;
    std::array<double, warp_size> values{};
  };

  void require_attendance() const {
    for (const auto& [mask, meeting] : meetings_) {
      if (meeting.arrived != 0 && (mask & ended_) != 0)
        die("a finished thread skipped a vote or shuffle whose mask names it");
    }
  }

  std::mutex mutex_;
  std::map<unsigned, Meeting> meetings_;
  unsigned ended_ = 0;
};

struct Block {
  Barrier barrier{block_threads()};
  std::vector<Warp> warps = std::vector<Warp>((block_threads() - 1) / warp_size + 1);
};

Block* running_block = nullptr;

Warp& own_warp() {
  return running_block->warps[flat_thread() / warp_size];
}

}  // namespace

std::size_t run_block(std::size_t shared_bytes, const std::function<void()>& thread, bool measure) {
  ASAN_POISON_MEMORY_REGION(neurvec::detail::shared_words, sizeof(neurvec::detail::shared_words));
  ASAN_UNPOISON_MEMORY_REGION(neurvec::detail::shared_words, shared_bytes);
  // By turns NaN, which spreads, and a number so large that it is no index.
  static bool large = false;
  large = !large;
  std::memset(neurvec::detail::shared_words, large ? 0x4b : 0xff, shared_bytes);
  Block block;
  running_block = &block;
  const std::size_t depth = run_threads(
      [&] {
        thread();
        own_warp().leave();
        block.barrier.arrive_and_drop();
      },
      measure);
  running_block = nullptr;
  return depth;
}

}  // namespace emulator

using namespace emulator;

// NOLINTBEGIN(readability-identifier-naming): CUDA's own names
void __syncthreads() {
  running_block->barrier.arrive_and_wait();
}

double __shfl_down_sync(unsigned mask, double value, unsigned distance) {
  const unsigned source = flat_thread() % warp_size + distance;
  const std::array<double, warp_size> values = own_warp().exchange(mask, value);
  if (source >= warp_size) return value;
  if ((mask >> source & 1) == 0 || flat_thread() + distance >= block_threads())
    die("a shuffle read a thread that took no part");
  return values[source];
}

unsigned __ballot_sync(unsigned mask, int predicate) {
  const std::array<double, warp_size> values = own_warp().exchange(mask, predicate);
  unsigned ballot = 0;
  for (unsigned lane = 0; lane < warp_size; ++lane) ballot |= (values[lane] != 0 ? 1U : 0U) << lane;
  return ballot;
}

int __any_sync(unsigned mask, int predicate) {
  return __ballot_sync(mask, predicate) != 0 ? 1 : 0;
}

int __all_sync(unsigned mask, int predicate) {
  return 1 - __any_sync(mask, predicate == 0 ? 1 : 0);
}

void __syncwarp(unsigned mask) {
  own_warp().exchange(mask, 0);
}

void __trap() {
  die("a kernel trapped");
}
// NOLINTEND(readability-identifier-naming)

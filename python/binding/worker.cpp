#include "worker.hpp"

#include <sched.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <cerrno>
#include <chrono>
#include <cstring>
#include <string>
#include <utility>

namespace neurvec::detail {
namespace {

using Clock = std::chrono::steady_clock;

/// Waking a thread that sleeps can take as long as a small run. So within a series of brief tasks, each side
/// stays awake for this long, and gives way to any other thread that wants its core.
constexpr std::chrono::milliseconds brief_time(3);

bool spin_until(const std::atomic<bool>& flag, bool wanted) {
  constexpr int pauses = 200;
  for (const Clock::time_point end = Clock::now() + brief_time; Clock::now() < end; sched_yield()) {
    for (int pause = 0; pause < pauses; ++pause) {
      if (flag == wanted) return true;
      __builtin_ia32_pause();
    }
  }
  return false;
}

}  // namespace

Worker::Worker(const Options& options)
    : context_(options,
               [this](const Message& message) {
                 const std::scoped_lock lock(mutex_);
                 messages_.push_back(message);
               }),
      signal_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) {
  if (signal_ < 0) throw RunError(std::string("cannot open a file descriptor: ") + std::strerror(errno));
  // The stages of the largest systems take 4 MB of it.
  constexpr std::size_t stack_bytes = std::size_t{16} << 20;
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, stack_bytes);
  const auto enter = [](void* worker) -> void* {
    static_cast<Worker*>(worker)->serve();
    return nullptr;
  };
  const int error = pthread_create(&thread_, &attributes, enter, this);
  pthread_attr_destroy(&attributes);
  if (error == 0) return;
  close(signal_);
  throw RunError(std::string("cannot start a thread: ") + std::strerror(error));
}

Worker::~Worker() {
  cancel();
  {
    const std::scoped_lock lock(mutex_);
    closing_ = true;
  }
  wakened_.notify_one();
  pthread_join(thread_, nullptr);
  close(signal_);
}

void Worker::start(Task task) {
  {
    const std::scoped_lock lock(mutex_);
    if (busy_) throw RunError("this worker has a task already");
    busy_ = true;
    task_ = std::move(task);
    working_ = true;
  }
  wakened_.notify_one();
}

bool Worker::linger() const {
  return brief_ && spin_until(working_, false);
}

std::vector<Message> Worker::take_messages() {
  const std::scoped_lock lock(mutex_);
  return std::exchange(messages_, {});
}

bool Worker::finish() {
  const std::scoped_lock lock(mutex_);
  if (eventfd_t count = 0; eventfd_read(signal_, &count) != 0) return false;
  busy_ = false;
  return true;
}

void Worker::rethrow() {
  const std::scoped_lock lock(mutex_);
  if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
}

void Worker::serve() {
  for (std::unique_lock lock(mutex_);; lock.lock()) {
    wakened_.wait(lock, [this] { return task_ || closing_; });
    if (closing_) return;
    Task task = std::exchange(task_, nullptr);
    lock.unlock();
    const Clock::time_point began = Clock::now();
    std::exception_ptr failure;
    try {
      task(context_);
    } catch (...) {
      failure = std::current_exception();
    }
    task = nullptr;
    brief_ = Clock::now() - began < brief_time;
    lock.lock();
    failure_ = failure;
    eventfd_write(signal_, 1);
    working_ = false;
    lock.unlock();
    if (brief_) spin_until(working_, true);
  }
}

}  // namespace neurvec::detail

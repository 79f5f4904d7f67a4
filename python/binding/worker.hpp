// A Context on a thread of its own.
//
// That thread never touches Python, which waits on a file descriptor. So the GIL is free, signals are handled
// as in any other wait, and OpenMP's team never belongs to a thread that may fork.
#pragma once

#include <pthread.h>

#include <atomic>
#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <vector>

#include <neurvec/host/neurvec.hpp>

namespace neurvec::detail {

class Worker {
 public:
  using Task = std::function<void(Context&)>;

  explicit Worker(const Options& options);
  Worker(const Worker&) = delete;
  Worker& operator=(const Worker&) = delete;
  /// Cancels its task, and waits for it.
  ~Worker();

  /// Readable once the task has ended.
  int descriptor() const { return signal_; }
  void start(Task task);
  /// If the last task was brief, spins for as long as this one is likely to take. Returns whether it has
  /// ended.
  bool linger() const;
  /// It may reach the next task instead, so the worker is of no further use.
  void cancel() noexcept { context_.cancel(); }
  std::vector<Message> take_messages();
  /// Whether the task has ended. If so, the worker is ready for another.
  bool finish();
  /// Throws what that task threw.
  void rethrow();

 private:
  void serve();

  std::mutex mutex_;
  std::condition_variable wakened_;
  Task task_;
  bool busy_ = false;
  /// From `start` until the task has ended.
  std::atomic<bool> working_ = false;
  std::atomic<bool> brief_ = false;
  bool closing_ = false;
  std::exception_ptr failure_;
  std::vector<Message> messages_;
  Context context_;
  int signal_;
  pthread_t thread_{};
};

}  // namespace neurvec::detail

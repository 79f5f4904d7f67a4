// Notes, warnings and progress on standard error, and the user's request to stop.
#pragma once

#include <chrono>
#include <mutex>
#include <stdexcept>
#include <string>

namespace neurvec::detail {

class Stopwatch {
 public:
  double seconds() const {
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count();
  }

 private:
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
};

struct Console {
  /// Silences notes and progress, but not warnings.
  bool quiet = true;

  void note(const std::string& message) const;
};

void warn(const std::string& message);

/// A bar with the time remaining on a terminal, and an occasional line anywhere else. Any thread may update
/// it.
class Progress {
 public:
  Progress(const Console& console, std::string label);
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;
  ~Progress();

  void update(double fraction, const std::string& detail = "");

 private:
  bool quiet_;
  bool terminal_;
  std::string label_;
  Stopwatch clock_;
  std::mutex mutex_;
  double first_fraction_ = -1;
  double first_seconds_ = 0;
  double shown_at_ = 0;
};

struct Interrupted : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// Makes Ctrl-C and SIGTERM ask the work to stop; a second one ends the process at once.
void catch_interrupts();
/// The signal that asked, or 0.
int interrupt_signal();
/// Throws Interrupted if a signal asked.
void check_interrupt();

}  // namespace neurvec::detail

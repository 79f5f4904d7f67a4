#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <csignal>
#include <cstdio>

#include <neurvec/host/support/console.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

std::atomic<int> received_signal = 0;

void print(const std::string& text) {
  static_cast<void>(std::fputs(text.c_str(), stderr));
}

}  // namespace

void Console::note(const std::string& message) const {
  if (!quiet) print(message + "\n");
}

void warn(const std::string& message) {
  print("warning: " + message + "\n");
}

Progress::Progress(const Console& console, std::string label)
    : quiet_(console.quiet), terminal_(isatty(STDERR_FILENO) != 0), label_(std::move(label)) {}

Progress::~Progress() {
  if (terminal_ && shown_at_ > 0) static_cast<void>(std::fputs("\r\033[K", stderr));
}

void Progress::update(double fraction, const std::string& detail) {
  if (quiet_) return;
  const std::scoped_lock lock(mutex_);
  const double now = clock_.seconds();
  if (first_fraction_ < 0) {  // a resumed fit does not start at 0
    first_fraction_ = fraction;
    first_seconds_ = now;
  }
  if (now - shown_at_ < (terminal_ ? 0.2 : 5) || fraction <= first_fraction_) return;
  shown_at_ = now;
  constexpr int width = 20;
  const double left = (now - first_seconds_) * std::max(0.0, 1 - fraction) / (fraction - first_fraction_);
  const std::string bar(std::clamp(static_cast<int>(fraction * width), 0, width), '#');
  const std::string line =
      fmt::format("{} [{:<{}}] {:3.0f}%, {} left{}{}", label_, bar, width, 100 * fraction,
                  duration_text(std::max(left, 1.0)), detail.empty() ? "" : ", ", detail);
  print(terminal_ ? "\r\033[K" + line : line + "\n");
}

void catch_interrupts() {
  struct sigaction action{};
  action.sa_handler = [](int number) { received_signal = number; };
  action.sa_flags = static_cast<int>(SA_RESETHAND | SA_RESTART);
  sigaction(SIGINT, &action, nullptr);
  sigaction(SIGTERM, &action, nullptr);
  // A file past the size limit then fails like one on a full disk, and is cleaned up.
  static_cast<void>(std::signal(SIGXFSZ, SIG_IGN));
}

int interrupt_signal() {
  return received_signal;
}

void check_interrupt() {
  if (received_signal != 0) throw Interrupted("interrupted");
}

}  // namespace neurvec::detail

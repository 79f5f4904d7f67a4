// Turns one subject's rows into actions, in the order of their times.
#pragma once

#include <optional>
#include <vector>

#include <neurvec/kernels/events/launch.hpp>

namespace neurvec::detail {

struct Dose {
  double time = 0;
  int state = 0;
  double amount = 0;
  /// 0 for a bolus. Otherwise it goes to the varying parameter `rate_parameter`.
  double rate = 0;
  int rate_parameter = 0;
  double interval = 0;
  /// Further doses, each an interval after the last.
  Index additional = 0;
};

/// The calls must come in the order of their times. What an earlier one has set for the same time comes
/// first.
class Regimen {
 public:
  /// Appends to `actions`.
  explicit Regimen(std::vector<Action>& actions) : actions_(actions) {}

  /// Adds what is due up to this time.
  void advance(double time) {
    if (!pending_.empty()) take_pending(time);
  }

  void add(double time, Action::Kind kind, int target = 0, double value = 0) {
    actions_.emplace_back(time, value, kind, target);
  }

  void give(const Dose& dose);
  /// As the last of an endless series. With no interval it is a constant infusion that ends now, and whose
  /// run-in starts with a step of `probe`.
  void give_at_steady_state(const Dose& dose, double probe);
  /// Ends all infusions, and drops the additional doses that are still to come.
  void cancel(double time);

  /// Adds all that is still to come, and then the last action. The subject's last row is at `time`; its doses
  /// go on past that only up to `horizon`.
  void finish(double time, double horizon);

 private:
  /// A dose's repeat number `count`; or with a count of 0, the end of its infusion.
  struct Pending {
    double time;
    Index order;
    Dose dose;
    Index count;
  };

  void schedule(double time, const Dose& dose, Index count);
  void take_pending(double until);
  void start(double time, const Dose& dose);
  /// To the sum over the infusions that are running.
  void set_rate(double time, int parameter);

  std::vector<Action>& actions_;
  /// A heap, with the earliest on top.
  std::vector<Pending> pending_;
  Index scheduled_ = 0;
};

}  // namespace neurvec::detail

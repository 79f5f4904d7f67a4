// Writes the rows of an EventLog: see launch.hpp.
#pragma once

#include <neurvec/kernels/events/event_state.hpp>
#include <neurvec/kernels/events/launch.hpp>

namespace neurvec::detail {

/// Like StepReader, it is a base of its `Owner`.
template <class Owner, class V>
class Logger {
 public:
  using Real = RealOf<V>;

  /// Says which trajectory a lane holds, or with -1 that its results are ignored.
  NEURVEC_HD void assign(int lane, Index trajectory) {
    if (is_used()) trajectories_[lane] = trajectory;
  }
  NEURVEC_HD Index trajectory(int lane) const { return trajectories_[lane]; }

  NEURVEC_HD void begin() {
    for (int lane = 0; is_used() && room().words != nullptr && lane < M::width; ++lane) {
      if (trajectories_[lane] >= 0) *count_of(lane) = 0;
    }
  }

  /// Before the event makes its assignments.
  NEURVEC_HD void log_event(int event, const V& lanes) {
    const V& elapsed = owner().driver.state.elapsed;
    const V wanted = lanes * is_at_most(V(room().from), elapsed + owner().time_tolerance(elapsed));
    const V& firings = owner().event_state().marks[mark::firings(event)];
    log(event, room().first_only ? wanted * is_equal(firings, V(0)) : wanted);
  }

  NEURVEC_SELDOM void log(int code, const V& lanes) {
    if (room().words == nullptr || !any(lanes)) return;
    const auto& outputs = owner().current_outputs();
    const V time = owner().driver.time(owner().rules());
    for (int lane = 0; lane < M::width; ++lane) {
      if (M::lane(lanes, lane) == 0 || trajectories_[lane] < 0) continue;
      owner().note_saved(lane, outputs, Real(-2));  // an event's row moves with it
      Real* const count = count_of(lane);
      const auto place = Index(*count);
      *count += 1;
      if (place >= room().capacity) continue;
      Real* const row = count + 1 + place * (room().leading_columns + outputs.size());
      row[0] = Real(code);
      row[1] = M::lane(time, lane);
      for (int i = 0; i < outputs.size(); ++i) row[room().leading_columns + i] = M::lane(outputs[i], lane);
    }
  }

 private:
  friend Owner;
  NEURVEC_HD Logger() {
    for (int lane = 0; lane < M::width; ++lane) trajectories_[lane] = -1;
  }

  using M = Math<V>;

  NEURVEC_HD Owner& owner() { return static_cast<Owner&>(*this); }
  NEURVEC_HD EventLog<Real> room() { return owner().launch().log; }
  NEURVEC_HD bool is_used() {
    return owner().bound().logs || owner().bound().dosed || owner().has_tangents();
  }

  NEURVEC_HD Real* count_of(int lane) {
    return room().words + trajectories_[lane] * room().words_per_trajectory(owner().output_count());
  }

  Vec<Index, M::width> trajectories_;
};

}  // namespace neurvec::detail

// What happens at one instant: the modes take their new values, events fire, and the next jump is found.
#pragma once

#include <neurvec/kernels/adaptive/walker.hpp>
#include <neurvec/kernels/hybrid/ledger.hpp>

namespace neurvec::detail {

/// It changes only the lanes that it is given.
template <class System, class Stepper, class Watch, class V>
class Jumps {
 public:
  using Real = RealOf<V>;
  using Book = Ledger<V, System::events, System::peaks>;

  /// The watched values where the lanes stand, after `cross`. Their rates mean nothing.
  typename Watch::Reading now;
  /// The lanes in which `cross` has set a state.
  V changed;

  NEURVEC_HD Jumps(const System& system, const Rules<Real>& rules, Binding<System, V>& binding,
                   Stepper& stepper, const Watch& watcher, Book& ledger)
      : system_(system),
        rules_(rules),
        binding_(binding),
        stepper_(stepper),
        watcher_(watcher),
        ledger_(ledger) {}

  /// Times this close are one time: 3 * 0.1 and 0.3 differ by less.
  NEURVEC_HD V slop(const V& elapsed) const {
    return V(slop_roundings * epsilon) *
               (neurvec::fabs(stepper_.start) + elapsed + V(epsilon * epsilon * rules_.span)) +
           V(Limits<Real>::least / epsilon);
  }

  /// The modes must be 0. An event at the start fires. A condition that holds at the start has not turned
  /// true, unless its event says so.
  NEURVEC_SELDOM void begin() {
    mode(mode::direction) = V(rules_.direction);
    mode(mode::rounding) = V(epsilon);
    mode(mode::lag) = V(instant_roundings * epsilon) * stepper_.start -
                      V(rules_.direction * instant_roundings / slop_roundings) * slop(V(0));
    binding_.update(system_);
    plan_at(stepper_.start - V(rules_.direction) * slop(V(0)));
    for (int event = 0; event < System::events; ++event) ledger_.passed[event] = passed_[event];
    plan_at(stepper_.start);
    hold_modes(V(1), stepper_.start, stepper_.start);
    look(V(1));
    remember(now);
    for (int event = 0; event < System::events; ++event) {
      if (System::fires_at_start(event)) held_[event] = V(0);
    }
  }

  /// Notes which conditions hold just before a jump.
  NEURVEC_HD void remember([[maybe_unused]] const typename Watch::Reading& reading) {
    if constexpr (System::conditional) test(reading, held_);
  }

  NEURVEC_SELDOM void cross(const V& lanes) {
    changed = V(0);
    for (int i = 0; i < System::latches; ++i) latched_[i] = V(0);
    plan(lanes);
    for (int event = 0; event < System::events; ++event) {
      pending_[event] = keep_if(lanes, neurvec::fabs(passed_[event] - ledger_.passed[event]));
      set_where(lanes, ledger_.passed[event], passed_[event]);
    }
    // A pass fires each event that is due, in the order listed. That may make others due.
    for (int pass = 0, event = -1, fired = 0; true;) {
      if (event < 0 || System::sets_states(event)) notice(lanes, event >= 0);
      V firing(0);
      while (!any(firing)) {
        if (++event == System::events) {
          if (fired == 0 || System::events == 0) return;
          event = fired = 0;
          ++pass;
        }
        firing = is_below(V(0), pending_[event]) * is_equal(ledger_.fate, V(0));
      }
      if (pass == most_passes) set_where(firing, ledger_.fate, V(fate::piled_up));
      if (pass < most_passes) fire(event, firing);
      ++fired;
    }
  }

 private:
  using M = Math<V>;
  static constexpr Real epsilon = Limits<Real>::epsilon;
  /// Events that set each other off this often at one instant will do so for ever.
  static constexpr int most_passes = 1000;
  /// Each makes the slop four times as wide.
  static constexpr int most_widenings = sizeof(Real) == 4 ? 32 : 64;

  NEURVEC_HD V& mode(int index) { return binding_.parameters[System::given + index]; }

  NEURVEC_SELDOM void plan_at(const V& time) {
    binding_.bound.plan(stepper_.course.u, time, switches_, passed_, next_);
  }

  NEURVEC_HD void hold_modes(const V& lanes, const V& from, const V& until) {
    for (int i = 0; i < System::switches; ++i) set_where(lanes, mode(mode::first_switch + i), switches_[i]);
    set_where(lanes, mode(mode::earliest), rules_.direction > 0 ? from : until);
    set_where(lanes, mode(mode::latest), rules_.direction > 0 ? until : from);
    if constexpr (System::switches > 0) binding_.update(system_);
  }

  /// Takes the switches from just after this instant. If rounding still puts one before its jump, it looks a
  /// little further. At the end of the run nothing follows, and they are what they are at that very time.
  NEURVEC_SELDOM void plan(const V& lanes) {
    const V direction(rules_.direction);
    const V elapsed = stepper_.course.elapsed;
    const V time = stepper_.time(rules_);
    V ahead = slop(elapsed);
    V probe;
    V behind;
    for (int widenings = 0;; ++widenings) {
      probe = mul_add(direction, ahead, time);
      plan_at(probe);
      behind = lanes * is_at_most(next_ * direction, probe * direction);
      if (!any(behind) || widenings == most_widenings) break;
      set_where(behind, ahead, ahead * V(4));
    }
    set_where(behind, ledger_.fate, V(fate::piled_up));
    set_where(lanes * (V(1) - is_equal(next_, next_)), ledger_.fate, V(fate::not_finite));
    const V span(rules_.span);
    const V jump = (next_ - stepper_.start) * direction;
    const V next_jump = M::choose_if_less(jump, span - slop(span), jump, span);
    set_where(lanes, ledger_.next_jump, next_jump);
    const V until = raise_to(probe * direction, next_ * direction - slop(next_jump)) * direction;
    hold_modes(lanes, probe, until);
    if constexpr (System::switches > 0) hold_last_modes(lanes * is_at_most(span, elapsed), time);
  }

  NEURVEC_HD void hold_last_modes(const V& lanes, const V& time) {
    if (!any(lanes)) return;
    const auto passed = passed_;
    plan_at(time);
    hold_modes(lanes, time, time);
    passed_ = passed;
  }

  NEURVEC_HD void read() {
    if constexpr (Watch::watches > 0)
      watcher_.read(stepper_.course.u, stepper_.course.u, stepper_.course.elapsed, V(0), now);
  }

  /// The plan can round a table's place otherwise than its edges do. An edge that was left on would never
  /// rise.
  NEURVEC_HD bool turn_corners(const V& lanes) {
    V moved(0);
    for (int i = 0; i < System::cornered; ++i) {
      const int edge = 2 * (System::located + i);
      const V move =
          lanes * (Watch::is_on(edge, now.value[edge]) - Watch::is_on(edge + 1, now.value[edge + 1]));
      mode(mode::first_switch + System::switches - System::cornered + i) += move;
      moved += move * move;
    }
    return any(moved);
  }

  /// Reads the watched values, once the modes have followed their edges.
  NEURVEC_HD void look([[maybe_unused]] const V& lanes) {
    read();
    if constexpr (System::cornered > 0) {
      for (int pass = 0; pass < most_passes && turn_corners(lanes); ++pass) {
        binding_.update(system_);
        read();
      }
    }
    if constexpr (System::located > 0) {
      for (int i = 0; i < System::located; ++i)
        set_where(lanes, mode(mode::first_switch + System::switches + i),
                  Watch::is_on(2 * i, now.value[2 * i]));
      binding_.update(system_);
      read();
    }
  }

  NEURVEC_SELDOM void test(const typename Watch::Reading& reading, Vec<V, System::events>& holds) const {
    Vec<V, System::edges> on;
    for (int edge = 0; edge < System::edges; ++edge) on[edge] = Watch::is_on(edge, reading.value[edge]);
    binding_.bound.conditions(stepper_.course.u, on, holds);
  }

  /// An event whose condition has turned true is due. If it persists, it stays so when an earlier one turns
  /// that false again.
  NEURVEC_HD void notice(const V& lanes, [[maybe_unused]] bool states_changed) {
    if constexpr (System::plans_by_states) {
      if (states_changed) plan(lanes);
    }
    look(lanes);
    if constexpr (System::conditional) {
      Vec<V, System::events> holds;
      test(now, holds);
      for (int event = 0; event < System::events; ++event) {
        const V turning = lanes * is_below(held_[event], holds[event]);
        pending_[event] += turning;
        if (!System::persists(event)) pending_[event] *= holds[event];
        if (System::latches > 0 && any(turning))
          binding_.bound.latch(event, turning, stepper_.course.u, stepper_.time(rules_), latched_);
        held_[event] = holds[event];
      }
    }
  }

  NEURVEC_HD void fire(int event, const V& lanes) {
    const V time = stepper_.time(rules_);
    binding_.bound.fire(event, lanes, stepper_.course.u, time, latched_);
    V& firings = ledger_.marks[mark::firings(event)];
    set_where(lanes * is_equal(firings, V(0)), ledger_.marks[mark::first_time(event)], time);
    firings += lanes;
    pending_[event] -= lanes;
    if (System::sets_states(event)) changed = either(changed, lanes);
    if (System::stops(event)) set_where(lanes, ledger_.fate, V(fate::stopped));
  }

  const System& system_;
  const Rules<Real>& rules_;
  Binding<System, V>& binding_;
  Stepper& stepper_;
  const Watch& watcher_;
  Book& ledger_;
  /// What `plan_at` found.
  Vec<V, System::switches> switches_;
  Vec<V, System::events> passed_;
  V next_;
  /// For each event, whether its condition held when last tested, and how often it is still to fire.
  Vec<V, System::events> held_;
  Vec<V, System::events> pending_;
  Vec<V, System::latches> latched_;
};

}  // namespace neurvec::detail

// What happens at one instant: the modes take their new values, events fire, and the next jump is found.
#pragma once

#include <neurvec/kernels/events/switch_levels.hpp>

namespace neurvec::detail {

/// It changes only the lanes that it is given.
template <class System, class StepDriver, class Finder, class V>
class Jumps {
 public:
  using Real = RealOf<V>;
  using Events = EventState<V, System::events, System::marks>;

  /// The root functions at the current state, after `cross`. Only their values have a meaning, not their
  /// rates.
  typename Finder::Reading now;
  /// The lanes in which `cross` has set a state.
  V changed;

  NEURVEC_HD Jumps(const System& system, const Rules<V>& rules, Binding<System, V>& binding,
                   StepDriver& driver, const Finder& finder, Events& event_state)
      : system_(system),
        rules_(rules),
        binding_(binding),
        driver_(driver),
        finder_(finder),
        event_state_(event_state),
        levels_(system, binding, finder) {}

  /// Times this close are the same time: 3 * 0.1 and 0.3 differ by less.
  NEURVEC_HD V time_tolerance(const V& elapsed) const {
    return V(same_time_roundings * epsilon) *
               (neurvec::fabs(driver_.start) + elapsed + V(epsilon * epsilon * rules_.span)) +
           V(Limits<Real>::least / epsilon);
  }

  /// Call it with all modes 0. An event that is scheduled at the start fires, unless the run `resumes`
  /// another. A condition that holds at the start has not turned true, unless its event `fires_at_start`.
  NEURVEC_SELDOM void begin() {
    mode(mode::direction) = V(rules_.direction);
    mode(mode::rounding) = V(epsilon);
    mode(mode::lag) = V(instant_roundings * epsilon) * driver_.start -
                      V(rules_.direction * instant_roundings / same_time_roundings) * time_tolerance(V(0));
    binding_.update(system_);
    plan_at(driver_.start + V(bound().resumes ? rules_.direction : -rules_.direction) * time_tolerance(V(0)),
            passed_);
    for (int event = 0; event < held_.size(); ++event) event_state_.passed[event] = passed_[event];
    plan_at(driver_.start, passed_);
    hold_modes(V(1), driver_.start, driver_.start);
    levels_.begin();
    look(V(1));
    remember(now);
    for (int event = 0; event < held_.size(); ++event) {
      if (bound().fires_at_start(event)) held_[event] = V(0);
    }
  }

  /// Notes which conditions hold just before a jump.
  NEURVEC_HD void remember(const typename Finder::Reading& reading) {
    if (bound().conditional) test(reading, held_);
  }

  /// Takes these lanes across the jump at their current time. Returns those in which an event fired.
  NEURVEC_SELDOM V cross(const V& lanes) {
    changed = V(0);
    V fired(0);
    for (int i = 0; i < latched_.size(); ++i) latched_[i] = V(0);
    if (now.position.size() > 0) {
      read();
      levels_.arrive(lanes, now);
    }
    plan(lanes);
    for (int event = 0; event < held_.size(); ++event) {
      pending_[event] = keep_if(lanes, neurvec::fabs(passed_[event] - event_state_.passed[event]));
      set_where(lanes, event_state_.passed[event], passed_[event]);
    }
    // A pass fires each event that is due, in the order listed. That may make others due.
    for (int pass = 0, event = -1, count = 0; true;) {
      if (event < 0 || bound().sets_states(event)) notice(lanes, event >= 0);
      V firing(0);
      while (!any(firing)) {
        if (++event == held_.size()) {
          if (count == 0 || held_.size() == 0) return fired;
          event = count = 0;
          ++pass;
        }
        firing = is_below(V(0), pending_[event]) * is_equal(event_state_.termination, V(0));
      }
      if (pass == max_passes) set_where(firing, event_state_.termination, V(termination::piled_up));
      if (pass < max_passes) fire(event, firing);
      fired = either(fired, firing);
      ++count;
    }
  }

 private:
  using M = Math<V>;
  static constexpr Real epsilon = Limits<Real>::epsilon;
  /// Events that trigger each other this often at one instant are taken to do so for ever.
  static constexpr int max_passes = 1000;
  /// Each multiplies the distance that `plan` looks ahead by 4.
  static constexpr int max_widenings = sizeof(Real) == 4 ? 32 : 64;

  NEURVEC_HD const auto& bound() const { return binding_.bound; }
  NEURVEC_HD V& mode(int index) { return binding_.parameters[bound().given + index]; }

  NEURVEC_SELDOM void plan_at(const V& time, Vec<V, System::events>& passed) {
    bound().plan(driver_.state.u, time, switches_, passed, next_);
  }

  NEURVEC_HD void hold_modes(const V& lanes, const V& from, const V& until) {
    for (int i = 0; i < switches_.size(); ++i) set_where(lanes, mode(mode::first_switch + i), switches_[i]);
    set_where(lanes, mode(mode::earliest), rules_.direction > 0 ? from : until);
    set_where(lanes, mode(mode::latest), rules_.direction > 0 ? until : from);
    if (switches_.size() > 0) binding_.update(system_);
  }

  /// Sets the switches to their values just after this instant, and finds the next known jump. If rounding
  /// puts that jump at or before the time that was probed, it probes further ahead. At the end of the run,
  /// the switches take their values at exactly that time.
  NEURVEC_SELDOM void plan(const V& lanes) {
    const V direction(rules_.direction);
    const V elapsed = driver_.state.elapsed;
    const V time = driver_.time(rules_);
    V ahead = time_tolerance(elapsed);
    V probe;
    V behind;
    for (int widenings = 0;; ++widenings) {
      probe = mul_add(direction, ahead, time);
      plan_at(probe, passed_);
      behind = lanes * is_at_most(next_ * direction, probe * direction);
      if (!any(behind) || widenings == max_widenings) break;
      set_where(behind, ahead, ahead * V(4));
    }
    set_where(behind, event_state_.termination, V(termination::piled_up));
    set_where(lanes * (V(1) - is_equal(next_, next_)), event_state_.termination, V(termination::not_finite));
    const V span(rules_.span);
    const V jump = (next_ - driver_.start) * direction;
    const V next_jump = M::choose_if_less(jump, span - time_tolerance(span), jump, span);
    set_where(lanes, event_state_.next_jump, next_jump);
    const V until = raise_to(probe * direction, next_ * direction - time_tolerance(next_jump)) * direction;
    hold_modes(lanes, probe, until);
    if (switches_.size() > 0) hold_last_modes(lanes * is_at_most(span, elapsed), time);
  }

  NEURVEC_HD void hold_last_modes(const V& lanes, const V& time) {
    if (!any(lanes)) return;
    plan_at(time, holds_);  // the times that have passed stay as they were found
    hold_modes(lanes, time, time);
  }

  NEURVEC_HD void read() {
    if (finder_.function_count() > 0)
      finder_.read(driver_.state.u, driver_.state.u, driver_.state.elapsed, V(0), now);
  }

  /// Updates the modes of the located switches, and evaluates the root functions with them.
  NEURVEC_HD void look(const V& lanes) {
    for (int pass = 0; true; ++pass) {
      read();
      if (now.position.size() == 0 || pass == max_passes || !levels_.adjust(lanes, now)) return;
    }
  }

  NEURVEC_SELDOM void test(const typename Finder::Reading& reading, Vec<V, System::events>& holds) {
    for (int crossing = 0; crossing < on_.size(); ++crossing)
      on_[crossing] = finder_.is_on(crossing, reading.value[crossing]);
    bound().conditions(driver_.state.u, on_, holds);
  }

  /// An event whose condition has turned true is due. If it persists, it stays so when an earlier one turns
  /// that false again.
  NEURVEC_HD void notice(const V& lanes, bool states_changed) {
    if (bound().plans_by_states) {
      if (states_changed) plan(lanes);
    }
    look(lanes);
    if (bound().conditional) {
      test(now, holds_);
      for (int event = 0; event < held_.size(); ++event) {
        const V turning = lanes * is_below(held_[event], holds_[event]);
        pending_[event] += turning;
        if (!bound().persists(event)) pending_[event] *= holds_[event];
        if (latched_.size() > 0 && any(turning))
          bound().latch(event, turning, driver_.state.u, driver_.time(rules_), latched_);
        held_[event] = holds_[event];
      }
    }
  }

  NEURVEC_HD void fire(int event, const V& lanes) {
    const V time = driver_.time(rules_);
    bound().fire(event, lanes, driver_.state.u, time, latched_);
    V& firings = event_state_.marks[mark::firings(event)];
    set_where(lanes * is_equal(firings, V(0)), event_state_.marks[mark::first_time(event)], time);
    firings += lanes;
    pending_[event] -= lanes;
    if (bound().sets_states(event)) changed = either(changed, lanes);
    if (bound().stops(event)) set_where(lanes, event_state_.termination, V(termination::stopped));
  }

  const System& system_;
  const Rules<V>& rules_;
  Binding<System, V>& binding_;
  StepDriver& driver_;
  const Finder& finder_;
  Events& event_state_;
  SwitchLevels<System, Finder, V> levels_;
  /// What `plan_at` found.
  Vec<V, System::switches> switches_;
  Vec<V, System::events> passed_;
  V next_;
  /// For each event, whether its condition held when last tested, and how often it is still to fire.
  Vec<V, System::events> held_;
  Vec<V, System::events> pending_;
  Vec<V, System::latches> latched_;
  /// Scratch space.
  Vec<V, System::crossings> on_;
  Vec<V, System::events> holds_;
};

}  // namespace neurvec::detail

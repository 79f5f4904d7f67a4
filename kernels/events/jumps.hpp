// What happens at one instant: the modes take their new values, events fire, and the next jump is found.
#pragma once

#include <neurvec/kernels/events/switch_levels.hpp>

namespace neurvec::detail {

/// It changes only the lanes that it is given. Like StepReader, it is a base of its `Owner`.
template <class Owner, class System, class Finder, class V>
class Jumps : public SwitchLevels<Owner, System, typename Finder::Reading, V> {
 public:
  using Real = RealOf<V>;

  /// The root functions at the current state, after `cross`. Only their values have a meaning, not their
  /// rates.
  typename Finder::Reading now;
  /// The lanes in which `cross` has set a state.
  V changed;

  NEURVEC_HD V time_tolerance(const V& elapsed) const {
    return same_time_tolerance(driver().start, elapsed, rules().scale);
  }

  /// Call it with all modes 0. An event that is scheduled at the start fires, unless the run `resumes`
  /// another. A condition that holds at the start has not turned true, unless its event `fires_at_start`.
  NEURVEC_SELDOM void begin() {
    const V time = driver().time(rules());
    mode(mode::direction) = V(rules().direction);
    mode(mode::rounding) = V(epsilon);
    mode(mode::lag) = V(instant_roundings * epsilon) * driver().start -
                      V(rules().direction * instant_roundings / same_time_roundings) * time_tolerance(V(0));
    owner().bind();
    const V before = time + V(bound().resumes ? rules().direction : -rules().direction) *
                                time_tolerance(driver().state.elapsed);
    plan_at(before, passed_);
    owner().with_tangents([&](auto& tangents) { tangents.remember_plan(switches_, 0, before, before); });
    for (int event = 0; event < held_.size(); ++event) event_state().passed[event] = passed_[event];
    plan_at(time, passed_);
    hold_modes(V(1), time, time);
    levels().begin();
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

  /// For each event, whether its condition held when it was last tested.
  NEURVEC_HD Vec<V, System::events>& held() { return held_; }

  /// Finds the next known jump again, once the time or a parameter has changed. No scheduled event fires for
  /// that.
  NEURVEC_HD void plan_afresh(const V& lanes) {
    plan(lanes);
    for (int event = 0; event < held_.size(); ++event)
      set_where(lanes, event_state().passed[event], passed_[event]);
  }

  /// Takes these lanes across the jump at their current time. Returns those in which an event fired.
  NEURVEC_SELDOM V cross(const V& lanes) {
    changed = V(0);
    V fired(0);
    for (int i = 0; i < latched_.size(); ++i) latched_[i] = V(0);
    if (now.position.size() > 0) {
      read();
      levels().arrive(lanes, now);
    }
    plan(lanes);
    owner().with_tangents([&](auto& tangents) { tangents.meet_switches(lanes); });
    for (int event = 0; event < held_.size(); ++event) {
      pending_[event] =
          keep_if(owner().outside_run_in(lanes), neurvec::fabs(passed_[event] - event_state().passed[event]));
      set_where(lanes, event_state().passed[event], passed_[event]);
    }
    // Each of a subject's records acts after the events of its instant, and may set off more.
    for (bool acted = false; true; acted = true) {
      fired = either(fired, fire_due(lanes, acted));
      if (!bound().dosed || !owner().act(lanes)) return fired;
    }
  }

 private:
  friend Owner;
  Jumps() = default;

  using M = Math<V>;
  static constexpr Real epsilon = Limits<Real>::epsilon;
  /// Events that trigger each other this often at one instant are taken to do so for ever.
  static constexpr int max_passes = 1000;
  /// Each multiplies the distance that `plan` looks ahead by 4.
  static constexpr int max_widenings = sizeof(Real) == 4 ? 32 : 64;

  NEURVEC_HD const Owner& owner() const { return static_cast<const Owner&>(*this); }
  NEURVEC_HD Owner& owner() { return static_cast<Owner&>(*this); }
  NEURVEC_HD const auto& bound() const { return owner().bound(); }
  NEURVEC_HD const Rules<V>& rules() const { return owner().rules(); }
  NEURVEC_HD const auto& driver() const { return owner().driver; }
  NEURVEC_HD auto& driver() { return owner().driver; }
  NEURVEC_HD const Finder& finder() const { return owner(); }
  NEURVEC_HD auto& event_state() { return owner().event_state(); }
  NEURVEC_HD SwitchLevels<Owner, System, typename Finder::Reading, V>& levels() { return *this; }
  NEURVEC_HD V& mode(int index) { return owner().parameters()[bound().given + index]; }

  NEURVEC_SELDOM void plan_at(const V& time, Vec<V, System::events>& passed) {
    bound().plan(driver().state.u, time, switches_, passed, next_);
  }

  NEURVEC_HD void hold_modes(const V& lanes, const V& from, const V& until) {
    for (int i = 0; i < switches_.size(); ++i) set_where(lanes, mode(mode::first_switch + i), switches_[i]);
    set_where(lanes, mode(mode::earliest), rules().direction > 0 ? from : until);
    set_where(lanes, mode(mode::latest), rules().direction > 0 ? until : from);
    if (switches_.size() > 0) owner().bind();
  }

  /// Sets the switches to their values just after this instant, and finds the next known jump. If rounding
  /// puts that jump at or before the time that was probed, it probes further ahead. At the end of the run,
  /// the switches take their values at exactly that time.
  NEURVEC_SELDOM void plan(const V& lanes) {
    const V direction(rules().direction);
    const V elapsed = driver().state.elapsed;
    const V time = driver().time(rules());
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
    set_where(behind, event_state().termination, V(termination::piled_up));
    set_where(lanes * (V(1) - is_equal(next_, next_)), event_state().termination, V(termination::not_finite));
    const V span(rules().span);
    const V jump = (next_ - driver().start) * direction;
    const V next_jump = M::choose_if_less(jump, span - time_tolerance(span), jump, span);
    set_where(lanes, event_state().next_jump, next_jump);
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
    if (finder().function_count() > 0)
      finder().read(driver().state.u, driver().state.u, driver().state.elapsed, V(0), now);
  }

  /// Updates the modes of the located switches, and evaluates the root functions with them.
  NEURVEC_HD void look(const V& lanes) {
    for (int pass = 0; true; ++pass) {
      read();
      if (now.position.size() == 0 || pass == max_passes || !levels().adjust(lanes, now)) return;
    }
  }

  NEURVEC_SELDOM void test(const typename Finder::Reading& reading, Vec<V, System::events>& holds) {
    for (int crossing = 0; crossing < on_.size(); ++crossing)
      on_[crossing] = finder().is_on(crossing, reading.value[crossing]);
    bound().conditions(driver().state.u, on_, holds);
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
        const V turning = owner().outside_run_in(lanes) * is_below(held_[event], holds_[event]);
        pending_[event] += turning;
        if (!bound().persists(event)) pending_[event] *= holds_[event];
        if (latched_.size() > 0 && any(turning)) {
          owner().with_tangents([&](auto& tangents) { tangents.note_latching(event, turning); });
          bound().latch(event, turning, driver().state.u, driver().time(rules()), latched_);
        }
        held_[event] = holds_[event];
      }
    }
  }

  /// A pass fires each event that is due, in the order listed. That may make others due.
  NEURVEC_HD V fire_due(const V& lanes, bool states_changed) {
    V fired(0);
    for (int pass = 0, event = -1, count = 0; true;) {
      if (event < 0 || bound().sets_states(event)) notice(lanes, states_changed || event >= 0);
      V firing(0);
      while (!any(firing)) {
        if (++event == held_.size()) {
          if (count == 0 || held_.size() == 0) return fired;
          event = count = 0;
          ++pass;
        }
        firing = is_below(V(0), pending_[event]) * is_equal(event_state().termination, V(0));
      }
      if (pass == max_passes) set_where(firing, event_state().termination, V(termination::piled_up));
      if (pass < max_passes) fire(event, firing);
      fired = either(fired, firing);
      ++count;
    }
  }

  NEURVEC_HD void fire(int event, const V& lanes) {
    const V time = driver().time(rules());
    owner().with_tangents([&](auto& tangents) { tangents.before_firing(event, lanes); });
    if (bound().is_logged(event)) owner().log_event(event, lanes);
    bound().fire(event, lanes, driver().state.u, time, latched_);
    V& firings = event_state().marks[mark::firings(event)];
    set_where(lanes * is_equal(firings, V(0)), event_state().marks[mark::first_time(event)], time);
    firings += lanes;
    pending_[event] -= lanes;
    if (bound().sets_states(event)) changed = either(changed, lanes);
    if (bound().stops(event)) set_where(lanes, event_state().termination, V(termination::stopped));
  }

  /// What `plan_at` found.
  Vec<V, System::switches> switches_;
  Vec<V, System::events> passed_;
  V next_;
  Vec<V, System::events> held_;
  /// How often each event is still to fire.
  using ByEvent = Vec<V, System::events>;
  NEURVEC_CARRIED(ByEvent, pending_);
  Vec<V, System::latches> latched_;
  /// Scratch space.
  Vec<V, System::crossings> on_;
  Vec<V, System::events> holds_;
};

}  // namespace neurvec::detail

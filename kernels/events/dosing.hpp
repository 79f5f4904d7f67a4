// Takes each trajectory through its subject's actions, which are data: see launch.hpp. Their times are jumps.
//
// A steady-state dose at the time T has a run-in. That starts from the initial states, and repeats the
// interval from T to T + II until the trough no longer changes. The time is then set back to T. Meanwhile
// nothing is saved, summed or logged, and no event fires.
#pragma once

#include <neurvec/kernels/events/event_state.hpp>
#include <neurvec/kernels/events/launch.hpp>

namespace neurvec::detail {

/// It changes only the lanes that it is given. Like StepReader, it is a base of its `Owner`.
template <class Owner, class V>
class Dosing {
 public:
  using Real = RealOf<V>;

  /// The elapsed time of a subject's first action.
  NEURVEC_HD Real first_time(Real subject) const {
    return elapsed_of(table().actions[table().starts[Index(subject)]]);
  }

  /// Also sets the elapsed time.
  NEURVEC_SELDOM void begin() {
    cursor() = running_in() = V(0);
    for (int lane = 0; lane < M::width; ++lane) M::set_lane(next_time(), lane, first_time(subject(lane)));
    state().elapsed = next_time();
  }

  /// The elapsed time of the next action.
  NEURVEC_HD V& next_time() { return word(1); }
  /// 1 during a run-in.
  NEURVEC_HD V& running_in() { return word(2); }

  /// Takes the next action in those of these lanes in which it is due. Returns whether there were any.
  NEURVEC_SELDOM bool act(const V& lanes) {
    const V& code = owner().event_state().termination;
    // One that an event has stopped keeps its values, which all its later observations then get.
    const V stopped =
        is_equal(code, V(termination::stopped)) * is_below(next_time(), V(Limits<Real>::largest));
    const V reached = is_at_most(next_time(), state().elapsed + owner().time_tolerance(state().elapsed));
    const V due = lanes * (stopped + reached * is_equal(code, V(0)));
    if (!any(due)) return false;
    Taken taken = take(due);
    set_where(stopped - stopped * taken.lanes(Kind::observe), taken.kind, V(-1));
    owner().with_tangents([&](auto& tangents) { tangents.before_acting(due); });
    if (taken.has(Kind::observe)) owner().log(EventLog<Real>::observation, taken.lanes(Kind::observe));
    if (taken.has(Kind::bolus) || taken.has(Kind::set_state)) change_state(taken);
    if (taken.has(Kind::reset)) reset(taken.lanes(Kind::reset), false);
    V replanning(0);
    if (bound().run_ins) replanning = run_in(taken);
    if (taken.has(Kind::set_parameter)) replanning += change_parameter(taken);
    if (any(replanning)) owner().plan_afresh(replanning);
    const V finishing = taken.lanes(Kind::finish);
    set_where(finishing, owner().event_state().termination, V(termination::completed));
    owner().changed = either(owner().changed, due - finishing - taken.lanes(Kind::observe));
    return true;
  }

 private:
  friend Owner;
  Dosing() = default;

  using M = Math<V>;
  using Kind = Action::Kind;

  /// A run-in that has not settled after so many dosing intervals, or so many doublings, is taken to grow.
  static constexpr Real max_intervals = 10000;
  static constexpr Real max_doublings = 64;

  /// Each lane's action, with a kind of -1 where there is none.
  struct Taken {
    V kind;
    V target;
    V value;
    unsigned kinds;

    NEURVEC_HD bool has(Kind wanted) const { return ((kinds >> static_cast<unsigned>(wanted)) & 1U) != 0; }
    NEURVEC_HD V lanes(Kind wanted) const { return is_equal(kind, V(Real(static_cast<int>(wanted)))); }
  };

  NEURVEC_HD Owner& owner() { return static_cast<Owner&>(*this); }
  NEURVEC_HD const Owner& owner() const { return static_cast<const Owner&>(*this); }
  NEURVEC_HD const auto& bound() const { return owner().bound(); }
  NEURVEC_HD DosingTable<Real> table() const { return owner().launch().dosing; }
  NEURVEC_HD auto& state() { return owner().driver.state; }
  NEURVEC_HD int states() { return state().u.size(); }
  NEURVEC_HD int events() { return owner().event_state().passed.size(); }

  NEURVEC_HD V& word(int index) {
    return owner().event_state().marks[mark::count(events(), bound().peaks) + index];
  }
  /// The place of the next action among its subject's.
  NEURVEC_HD V& cursor() { return word(0); }
  /// The elapsed time at which the run-in began, and the troughs that it has reached.
  NEURVEC_HD V& run_in_start() { return word(3); }
  NEURVEC_HD V& rounds() { return word(4); }
  /// The last of those, and its change from the one before. An accumulator has its value before the run-in.
  NEURVEC_HD V& trough(int i) { return word(5 + i); }
  NEURVEC_HD V& last_change(int i) { return word(5 + states() + i); }
  NEURVEC_HD V& held_before(int event) { return word(5 + 2 * states() + event); }

  NEURVEC_HD Real subject(int lane) { return M::lane(owner().parameters()[bound().given - 1], lane); }

  NEURVEC_HD const Action* next_action(int lane) {
    return table().actions + table().starts[Index(subject(lane))] + Index(M::lane(cursor(), lane));
  }

  NEURVEC_HD Real elapsed_of(const Action& action) const {
    const auto elapsed = Real(action.time - table().origin);
    if (action.kind != Kind::finish) return elapsed;
    return owner().open_end().steady ? Limits<Real>::largest : raise_to(elapsed, owner().open_end().earliest);
  }

  /// Moves the cursors on.
  NEURVEC_HD Taken take(const V& due) {
    Taken taken{.kind = V(-1), .target = V(0), .value = V(0), .kinds = 0};
    for (int lane = 0; lane < M::width; ++lane) {
      if (M::lane(due, lane) == 0) continue;
      const Action* const action = next_action(lane);
      M::set_lane(taken.kind, lane, Real(static_cast<int>(action->kind)));
      M::set_lane(taken.target, lane, Real(action->target));
      M::set_lane(taken.value, lane, Real(action->value));
      taken.kinds |= 1U << static_cast<unsigned>(action->kind);
      M::set_lane(next_time(), lane,
                  action->kind == Kind::finish ? Limits<Real>::largest : elapsed_of(action[1]));
    }
    cursor() += due;
    return taken;
  }

  NEURVEC_HD void change_state(const Taken& taken) {
    const V adding = taken.lanes(Kind::bolus);
    const V changing = adding + taken.lanes(Kind::set_state);
    for (int i = 0; i < states(); ++i)
      set_where(changing * is_equal(taken.target, V(Real(i))), state().u[i],
                keep_if(adding, state().u[i]) + taken.value);
    if (taken.has(Kind::set_state))
      owner().with_tangents([&](auto& tangents) { tangents.note_setting(changing - adding, taken.target); });
  }

  NEURVEC_HD V change_parameter(const Taken& taken) {
    const V lanes = taken.lanes(Kind::set_parameter);
    for (int i = 0; i < bound().given; ++i)
      set_where(lanes * is_equal(taken.target, V(Real(i))), owner().parameters()[i], taken.value);
    owner().bind();
    return lanes;
  }

  /// It leaves the integrals of summaries, and what stands for a parameter.
  NEURVEC_SELDOM void reset(const V& lanes, bool keeping_accumulators) {
    for (int lane = 0; lane < M::width; ++lane) {
      const Index trajectory = owner().trajectory(lane);
      if (M::lane(lanes, lane) == 0 || trajectory < 0) continue;
      for (int i = 0; i < states(); ++i) {
        if (bound().is_compartment(i) && !(keeping_accumulators && bound().is_accumulator(i)))
          M::set_lane(state().u[i], lane,
                      table().initial[owner().input_row(i) * table().stride + trajectory]);
      }
    }
    owner().with_tangents([&](auto& tangents) { tangents.note_reset(lanes, keeping_accumulators); });
  }

  /// Returns the lanes whose time it has set back.
  NEURVEC_HD V run_in(const Taken& taken) {
    if (taken.has(Kind::begin_run_in)) begin_run_in(taken.lanes(Kind::begin_run_in));
    if (taken.has(Kind::end_run_in)) end_run_in(taken.lanes(Kind::end_run_in));
    return taken.has(Kind::repeat) || taken.has(Kind::prolong) ? reach_trough(taken) : V(0);
  }

  NEURVEC_SELDOM void begin_run_in(const V& lanes) {
    reset(lanes, true);
    set_where(lanes, running_in(), V(1));
    set_where(lanes, run_in_start(), state().elapsed);
    set_where(lanes, rounds(), V(0));
    for (int i = 0; i < states(); ++i) {
      set_where(lanes, trough(i), state().u[i]);
      set_where(lanes, last_change(i), V(0));
    }
    for (int event = 0; event < events(); ++event)
      set_where(lanes, held_before(event), owner().held()[event]);
  }

  /// An event fires if its condition did not hold before the run-in, and does now.
  NEURVEC_SELDOM void end_run_in(const V& lanes) {
    set_where(lanes, running_in(), V(0));
    owner().with_tangents([&](auto& tangents) { tangents.note_end_of_run_in(lanes); });
    for (int i = 0; i < states(); ++i) {
      if (bound().is_accumulator(i)) set_where(lanes, state().u[i], trough(i));
    }
    for (int event = 0; event < events(); ++event)
      set_where(lanes, owner().held()[event], held_before(event));
  }

  /// If the troughs' changes d fall by the ratio r, what is still to come is d r / (1 - r). That must be
  /// within the tolerance. A change of sign in a small d is the steps' own error.
  NEURVEC_HD V has_settled(const V& lanes) {
    const V rtol(raise_to(owner().rules().control.rtol, 100 * Limits<Real>::epsilon));
    V settled = is_below(V(0), rounds());
    for (int i = 0; i < states(); ++i) {
      if (bound().is_accumulator(i)) continue;
      const V& u = state().u[i];
      const V change = u - trough(i);
      const V ratio = change / last_change(i);
      const V allowed =
          pick(is_below(ratio, V(0)), V(10), raise_to(V(Real(1e-4)), finite_or_zero(V(1) - ratio)));
      settled *=
          is_at_most(neurvec::fabs(change), allowed * mul_add(rtol, neurvec::fabs(u), state().atol[i]));
      set_where(lanes, trough(i), u);
      set_where(lanes, last_change(i), change);
    }
    return lanes * settled;
  }

  NEURVEC_SELDOM V reach_trough(const Taken& taken) {
    const V repeating = taken.lanes(Kind::repeat);
    const V lanes = repeating + taken.lanes(Kind::prolong);
    const V unsettled = lanes - has_settled(lanes);
    rounds() += lanes;
    set_where(unsettled * is_at_most(pick(repeating, V(max_intervals), V(max_doublings)), rounds()),
              owner().event_state().termination, V(termination::grows));
    cursor() -= unsettled * (taken.target + V(1));
    const V rewinding = either(repeating, lanes - unsettled);
    set_where(lanes, next_time(), pick(rewinding, run_in_start(), V(2) * state().elapsed - run_in_start()));
    owner().rewind(rewinding, run_in_start());
    return rewinding;
  }
};

}  // namespace neurvec::detail

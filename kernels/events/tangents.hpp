// Carries forward sensitivities across the jumps of a hybrid system. Between jumps they are ordinary states:
// the system's states are followed by as many again for each of its `directions`.
//
// The time of a jump may itself depend on the inputs, with the tangent tau'. While a jump is crossed, the
// tangents s are those of the state at that moving time. To *retime* them from one cause to another is
//
//   s <- s + f (tau'_new - tau'_old).
//
// They start and end with tau' = 0, which leaves (f_before - f_after) tau' behind. A stop keeps its tau'.
//
// A cause is a zero crossing, a known switch or an event, and they are numbered in that order. It `is_jump`
// unless f only bends there, and `is_moving` if its time can depend on the inputs. The system says whether
// any `times_move`; whether its slopes or an event's assignments can be `is_irregular`, with no derivative;
// and whether its outputs `may_be_undefined`. These routines fill the array `changes`:
//
//   cause_tangents(cause, u, du, t, planned, changes)   see the namespace `change`
//   peak_tangents(peak, u, t, changes)                  the tangents of its function, then of its top's time
//   irregularity(event, u, t, changes)                  a doubt for each direction; the last "event" is f
#pragma once

#include <neurvec/kernels/adaptive/trial.hpp>
#include <neurvec/kernels/events/launch.hpp>
#include <neurvec/kernels/events/peak_finder.hpp>
#include <neurvec/kernels/events/recorder.hpp>

namespace neurvec::detail {

/// What is amiss with a trajectory's derivatives. The greatest counts.
namespace doubt {
/// They are those of one side of a kink or a jump.
inline constexpr int one_sided = 1;
/// Some that were saved do not exist; or none does from some time on.
inline constexpr int undefined_output = 2;
inline constexpr int undefined = 3;
}  // namespace doubt

/// Places in `changes`. A zero crossing g has its rate dg/dt; |g| + rate^2 / (2 |d2g/dt2|), by which it
/// passes 0 before it turns; the sum of |u_i dg/du_i|; and its tangents. Any other cause has the time at
/// which it was next due as of `planned`, and the tangents of that.
namespace change {
inline constexpr int rate = 0;
inline constexpr int time = 0;
inline constexpr int overshoot = 1;
inline constexpr int size = 2;
inline constexpr int first_tangent = 3;
}  // namespace change

/// The marks of the tangents, from the system's `tangent_marks` on: those of event_state.hpp again for each
/// direction; the height that each peak had when its tangents were taken; and the time of the last jump that
/// moved. The modes, after the known switches', are each direction's tau', and then 1 for each that is lost.
NEURVEC_HD constexpr int tangent_mark_count(int directions, int events, int peaks) {
  return directions * mark::count(events, peaks) + peaks + 1;
}

/// For a system with no directions.
template <class Owner, class System, class V>
class Tangents {
  friend Owner;
  NEURVEC_HD explicit Tangents(const TangentLaunch<RealOf<V>>& /*launch*/) {}
};

/// It changes only the lanes that it is given. Like StepReader, it is a base of its `Owner`.
template <class Owner, Differentiable System, class V>
class Tangents<Owner, System, V> : public Recorder<Owner, V> {
 public:
  using Real = RealOf<V>;

  /// With all modes 0. An initial tangent that is not finite has no value.
  NEURVEC_SELDOM void begin() {
    for (int lane = 0; lane < M::width; ++lane) {
      if (owner().trajectory(lane) >= 0) doubts_[owner().trajectory(lane)] = 0;
    }
    for (int i = 0; i < directions() * owner().primal_marks(); ++i) marks(i) = V(0);
    for (int peak = 0; peak < bound().peaks; ++peak) noted_height(peak) = owner().height(peak);
    last_moved() = V(-1);
    drop_non_finite();
    occupied_ = conflict_ = moving_ = has_dense_slope_ = V(0);
  }

  /// Notes the known switches as they were before this instant, and the time at which that was planned.
  template <class Modes>
  NEURVEC_HD void remember_plan(const Modes& modes, int first, const V& earliest, const V& latest) {
    for (int k = 0; k < previous_.size(); ++k) previous_[k] = modes[first + k];
    earliest_ = earliest;
    latest_ = latest;
    planned_ = owner().rules().direction > 0 ? earliest : latest;
  }

  /// The lanes in which a zero crossing that jumps may turn back just short of 0. It never branches.
  NEURVEC_HD V may_graze(const V& lanes) {
    V found(0);
    for (int crossing = 0; crossing < finder().crossings(); ++crossing) {
      if (bound().is_jump(crossing)) found = either(found, may_graze(crossing, lanes));
    }
    return found;
  }

  /// Within a step that is accepted, after the peaks have been searched for.
  NEURVEC_SELDOM void look_within_step(const V& lanes) {
    for (int peak = 0; peak < bound().peaks; ++peak) {
      const V risen = is_below(noted_height(peak), owner().height(peak));
      if (!any(risen)) continue;
      const V elapsed = (owner().peak_time(peak) - driver().start) * V(owner().rules().direction);
      note_peak(peak, risen, state_within(driver().share_at(elapsed)), owner().peak_time(peak), false);
    }
    for (int crossing = 0; crossing < finder().crossings(); ++crossing) {
      const V turning = bound().is_jump(crossing) ? may_graze(crossing, lanes) : V(0);
      if (!any(turning)) continue;
      const V share = owner().peak_finder().top_of(crossing, turning);
      const auto& u = state_within(share);
      const V time = finder().time_at(finder().elapsed_at(share));
      evaluate_apart(bound(), u, dense_slope(), time);
      bound().cause_tangents(crossing, u, dense_slope(), time, time, changes_);
      lose_if_grazing(crossing, turning);
    }
  }

  /// Before the driver leaves a step that ends at a jump. f magnifies a stiff state's error, so the slope
  /// with which it arrives is the dense output's.
  NEURVEC_SELDOM void approach() {
    if (!bound().times_move || !driver().stepper.stiff) return;
    owner().prepare();
    for (int i = 0; i < states(); ++i) {
      finder().state_at(i, finder().end, dense_slope()[i]);
      dense_slope()[i] *= V(owner().rules().direction) / driver().length;
    }
  }

  /// At the end of a step that no zero crossing has cut. Nothing else tells that it rests on a kink or a
  /// cusp.
  NEURVEC_HD void check_slopes(const V& lanes) { check(owner().events(), lanes); }

  /// For the heights that the current state has raised. At a jump their times move with it.
  NEURVEC_HD void note_peaks(const V& lanes, bool at_jump) {
    for (int peak = 0; peak < bound().peaks; ++peak) {
      const V risen = lanes * is_below(noted_height(peak), owner().height(peak));
      if (any(risen)) note_peak(peak, risen, state().u, now(), at_jump);
    }
  }

  /// The functions from here to `leave` take some lanes across a jump, in their order.
  NEURVEC_SELDOM void arrive(const V& lanes) {
    record(TapeEntry::arrival, lanes, V(0));
    occupied_ = conflict_ = moving_ = V(0);
    if (!bound().times_move) return note_peaks(lanes, true);
    has_dense_slope_ = V(driver().stepper.stiff ? 1 : 0);
    remember_plan(owner().parameters(), bound().given + mode::first_switch, mode(mode::earliest),
                  mode(mode::latest));
    for (int jumping = 1; jumping >= 0; --jumping) {
      for (int crossing = 0; crossing < finder().crossings(); ++crossing) {
        const V rose = is_below(finder().is_on(crossing, finder().first.value[crossing]),
                                finder().is_on(crossing, finder().last.value[crossing]));
        const V crossed =
            lanes * finder().cut * either(rose, is_equal(finder().cut_by, V(Real(crossing + 1))));
        const V met = jumping != 0 ? crossed : at_kink(crossed);
        if (bound().is_jump(crossing) == (jumping != 0) && any(met)) meet_crossing(crossing, met);
      }
    }
  }

  /// After the known switches have taken their new values. Here they take them again, one at a time.
  NEURVEC_SELDOM void meet_switches(const V& lanes) {
    if (!bound().times_move) return;
    V changing(0);
    for (int k = 0; k < previous_.size(); ++k) changing = either(changing, has_changed(k, lanes));
    if (!any(changing)) return;
    for (int k = 0; k < previous_.size(); ++k) exchange(changing, previous_[k], mode(mode::first_switch + k));
    exchange(changing, earliest_, mode(mode::earliest));
    exchange(changing, latest_, mode(mode::latest));
    // The located switches take their levels later, and so would move with the wrong cause.
    const V after_crossing = occupied_;
    for (int k = 0; k < previous_.size(); ++k) {
      const int cause = finder().crossings() + k;
      const V changed = has_changed(k, changing);
      const V met = bound().is_jump(cause) ? changed : at_kink(changed);
      if (any(met)) {
        owner().bind();
        bound().cause_tangents(cause, state().u, state().slope, now(), planned_, changes_);
        meet(cause, met, after_crossing);
        take_times(met);
      }
      set_where(changed, mode(mode::first_switch + k), previous_[k]);
    }
    take_times(changing);
    owner().bind();
  }

  NEURVEC_HD void note_latching(int event, const V& lanes) {
    record(TapeEntry::latching, lanes, V(Real(event)));
  }

  /// An event whose own time has not come moves with whatever has set it off.
  NEURVEC_SELDOM void before_firing(int event, const V& lanes) {
    const V first = lanes * is_equal(owner().event_state().marks[mark::firings(event)], V(0));
    if (bound().times_move) {
      const int cause = finder().crossings() + previous_.size() + event;
      const V direction(owner().rules().direction);
      bound().cause_tangents(cause, state().u, state().slope, now(), planned_, changes_);
      const V reached =
          raise_to(now() * direction + V(2) * owner().time_tolerance(state().elapsed),
                   mode(owner().rules().direction > 0 ? mode::earliest : mode::latest) * direction);
      const V due = lanes * is_at_most(changes_[change::time] * direction, reached);
      if (any(due)) meet(cause, due, V(0));
      for (int d = 0; d < directions(); ++d) {
        lose(d, (lanes - due) * conflict_);
        set_where(first, marks(d * owner().primal_marks() + mark::first_time(event)), time_tangent(d));
      }
      occupied_ = either(occupied_, lanes);
    }
    note_peaks(lanes, true);
    check(event, lanes);
    record(TapeEntry::firing, lanes, V(Real(event)), first);
  }

  /// The time of a dosing record is data, and does not move.
  NEURVEC_HD void before_acting(const V& lanes) {
    if (!bound().times_move) return;
    clear_changes();
    meet(fixed_cause, lanes * is_equal(owner().event_state().termination, V(0)), V(0));
  }

  /// A record has given this state a value.
  NEURVEC_SELDOM void note_setting(const V& lanes, const V& target) {
    for (int i = states(); i < state().u.size(); ++i)
      set_where(lanes * is_equal(target, V(Real(i % states()))), state().u[i], V(0));
    record(TapeEntry::setting, lanes, target);
  }

  NEURVEC_HD void note_reset(const V& lanes, bool for_run_in) {
    drop_non_finite();
    record(TapeEntry::reset, lanes, V(for_run_in ? 1 : 0));
  }

  NEURVEC_HD void note_end_of_run_in(const V& lanes) { record(TapeEntry::end_of_run_in, lanes, V(0)); }

  NEURVEC_SELDOM void leave(const V& lanes) {
    note_peaks(lanes, true);
    if (!bound().times_move) return;
    clear_changes();
    retime(fixed_cause,
           lanes * (V(1) - is_equal(owner().event_state().termination, V(termination::stopped))));
  }

  NEURVEC_HD bool needs_vetting() { return bound().times_move || bound().may_be_undefined; }

  /// For outputs or summaries that one lane saves, which are followed by their derivatives. Those at the time
  /// of a jump that moves are one-sided.
  template <class Values>
  NEURVEC_SELDOM void vet(int lane, Index trajectory, const Values& values, Real elapsed) {
    const bool stopped = M::lane(owner().event_state().termination, lane) == termination::stopped;
    if (bound().times_move && !stopped &&
        neurvec::fabs(elapsed - M::lane(last_moved(), lane)) <=
            2 * M::lane(owner().time_tolerance(V(elapsed)), lane))
      raise_doubt_of(trajectory, doubt::one_sided);
    const int count = values.size() / (1 + directions());
    for (int i = count; bound().may_be_undefined && i < values.size(); ++i) {
      if (M::lane(values[i % count], lane) * 0 == 0 && !(M::lane(values[i], lane) * 0 == 0))
        raise_doubt_of(trajectory, doubt::undefined_output);
    }
  }

 private:
  friend Owner;
  NEURVEC_HD explicit Tangents(const TangentLaunch<Real>& launch)
      : Recorder<Owner, V>(launch.tape), doubts_(launch.doubts) {}

  using M = Math<V>;
  static constexpr int fixed_cause = -1;
  /// A zero crossing grazes if it passes 0 by less than this many times the tolerance.
  static constexpr Real grazing_tolerances = 10;

  NEURVEC_HD Owner& owner() { return static_cast<Owner&>(*this); }
  NEURVEC_HD const System& bound() { return owner().bound(); }
  NEURVEC_HD auto& driver() { return owner().driver; }
  NEURVEC_HD auto& state() { return owner().driver.state; }
  NEURVEC_HD auto& finder() { return owner().finder(); }
  NEURVEC_HD V now() { return driver().time(owner().rules()); }
  NEURVEC_HD int directions() { return bound().directions; }
  NEURVEC_HD int states() { return owner().primal_states(); }
  NEURVEC_HD auto& dense_slope() { return owner().spare_.slope; }

  NEURVEC_HD V& mode(int index) { return owner().parameters()[bound().given + index]; }
  NEURVEC_HD V& time_tangent(int d) { return mode(mode::first_switch + previous_.size() + d); }
  NEURVEC_HD V& marks(int index) { return owner().event_state().marks[bound().tangent_marks + index]; }
  NEURVEC_HD V& noted_height(int peak) { return marks(directions() * owner().primal_marks() + peak); }
  NEURVEC_HD V& last_moved() { return noted_height(bound().peaks); }

  static NEURVEC_HD V is_finite(const V& x) { return is_equal(x * V(0), V(0)); }

  NEURVEC_HD void record(TapeEntry kind, const V& lanes, const V& index, const V& value = V(0)) {
    if (this->is_recording()) Recorder<Owner, V>::record(kind, lanes, index, value, state().slope);
  }

  NEURVEC_HD void raise_doubt_of(Index trajectory, int level) {
    if (trajectory >= 0) doubts_[trajectory] = raise_to(doubts_[trajectory], Real(level));
  }

  NEURVEC_HD void raise_doubt(const V& lanes, int level) {
    for (int lane = 0; lane < M::width; ++lane) {
      if (M::lane(lanes, lane) != 0) raise_doubt_of(owner().trajectory(lane), level);
    }
  }

  /// From now on, this direction's derivatives are reported as NaN.
  NEURVEC_HD void lose(int d, const V& lanes) {
    if (any(lanes)) mark_lost(d, lanes, lanes);
  }

  NEURVEC_SELDOM void mark_lost(int d, const V& lanes, const V& doubted) {
    set_where(lanes, time_tangent(directions() + d), V(1));
    raise_doubt(doubted, doubt::undefined);
    owner().bind();
  }

  /// The steps can go on with finite tangents only. A state that is not finite itself fails its trajectory,
  /// which says more than a doubt would.
  NEURVEC_SELDOM void drop_non_finite() {
    for (int d = 0; d < directions(); ++d) {
      V lost(0);
      V doubted(0);
      for (int i = 0; i < states(); ++i) {
        V& tangent = state().u[(1 + d) * states() + i];
        const V dropped = V(1) - is_finite(tangent);
        lost = either(lost, dropped);
        doubted = either(doubted, dropped * is_finite(state().u[i]));
        tangent = finite_or_zero(tangent);
      }
      if (any(lost)) mark_lost(d, lost, doubted);
    }
  }

  NEURVEC_HD void check(int event, const V& lanes) {
    if (bound().is_irregular(event)) check_irregularity(event, lanes);
  }

  NEURVEC_SELDOM void check_irregularity(int event, const V& lanes) {
    bound().irregularity(event, state().u, now(), changes_);
    for (int d = 0; d < directions(); ++d) {
      const V found = keep_if(lanes, changes_[d]);
      if (!any(found)) continue;
      raise_doubt(found, doubt::one_sided);
      lose(d, is_below(V(doubt::one_sided), found));
    }
  }

  NEURVEC_SELDOM const State<System, V>& state_within(const V& share) {
    if (finder().claim_preparation()) owner().prepare();
    for (int i = 0; i < state().u.size(); ++i) owner().spare_.u[i] = finder().state_at(i, share);
    return owner().spare_.u;
  }

  NEURVEC_SELDOM void note_peak(int peak, const V& lanes, const State<System, V>& u, const V& t,
                                bool at_jump) {
    bound().peak_tangents(peak, u, t, changes_);
    for (int d = 0; d < directions(); ++d) {
      const int first = d * owner().primal_marks();
      set_where(lanes, marks(first + mark::height(owner().events(), peak)), changes_[d]);
      set_where(lanes, marks(first + mark::peak_time(owner().events(), peak)),
                at_jump ? time_tangent(d) : changes_[directions() + d]);
    }
    set_where(lanes, noted_height(peak), owner().height(peak));
    if (at_jump) record(TapeEntry::peak, lanes, V(Real(peak)));
  }

  NEURVEC_HD V may_graze(int crossing, const V& lanes) {
    const V& first_rate = finder().first.rate[crossing];
    const V& last_rate = finder().last.rate[crossing];
    const V& from = finder().first.value[crossing];
    const V& to = finder().last.value[crossing];
    return lanes * is_below(V(0), first_rate) * is_below(last_rate, V(0)) *
           is_below(raise_to(from, to), V(0)) * is_below(V(0), raise_to(from, to) + first_rate - last_rate);
  }

  /// The error that a zero crossing's value may have, from `changes_`.
  NEURVEC_HD V uncertainty(int crossing) {
    return V(grazing_tolerances * owner().rules().control.rtol) *
           (changes_[change::size] + neurvec::fabs(finder().first.value[crossing]));
  }

  NEURVEC_HD V is_grazing(int crossing) {
    return V(1) - is_below(uncertainty(crossing), changes_[change::overshoot]);
  }

  NEURVEC_HD V moves_crossing(int crossing, int d) {
    return is_below(uncertainty(crossing), neurvec::fabs(changes_[change::first_tangent + d]));
  }

  NEURVEC_HD void lose_if_grazing(int crossing, const V& lanes) {
    for (int d = 0; d < directions(); ++d)
      lose(d, lanes * is_grazing(crossing) * moves_crossing(crossing, d));
  }

  /// Where f only bends, the tangents are continuous. So a kink matters only to a peak that lies on it.
  NEURVEC_HD V at_kink(const V& lanes) {
    V risen(0);
    for (int peak = 0; peak < bound().peaks; ++peak)
      risen = either(risen, is_below(noted_height(peak), owner().height(peak)));
    return lanes * risen * (V(1) - occupied_);
  }

  NEURVEC_HD V has_changed(int k, const V& lanes) {
    return lanes * is_below(V(0), neurvec::fabs(previous_[k] - mode(mode::first_switch + k)));
  }

  static NEURVEC_HD void exchange(const V& lanes, V& a, V& b) {
    const V old = a;
    set_where(lanes, a, b);
    set_where(lanes, b, old);
  }

  NEURVEC_HD void take_times(const V& lanes) {
    set_where(lanes, mode(mode::earliest), earliest_);
    set_where(lanes, mode(mode::latest), latest_);
  }

  NEURVEC_HD void clear_changes() {
    for (int d = 0; d < directions(); ++d) changes_[change::first_tangent + d] = V(0);
  }

  /// f at the current state, in an array that no step needs any more.
  NEURVEC_SELDOM const State<System, V>& current_slope() {
    auto& slope = driver().stepper.point;
    evaluate_apart(bound(), state().u, slope, now());
    for (int i = 0; i < states(); ++i) set_where(has_dense_slope_, slope[i], dense_slope()[i]);
    return slope;
  }

  /// tau' changes by -g' / (dg/dt).
  NEURVEC_SELDOM void meet_crossing(int crossing, V lanes) {
    bound().cause_tangents(crossing, state().u, current_slope(), now(), now(), changes_);
    if (bound().is_jump(crossing)) {
      lose_if_grazing(crossing, lanes);
    } else {
      lanes *= V(1) - is_grazing(crossing);
    }
    const V at_start = lanes * is_at_most(state().elapsed, V(owner().rules().control.rtol) * driver().length);
    for (int d = 0; d < directions(); ++d) {
      if (bound().is_jump(crossing)) raise_doubt(at_start * moves_crossing(crossing, d), doubt::one_sided);
      V& tangent = changes_[change::first_tangent + d];
      tangent = time_tangent(d) - finite_or_zero(tangent / changes_[change::rate]);
    }
    meet(crossing, lanes, V(1));
  }

  /// Retimes to a cause whose tau' is in `changes_`. If another jump of this instant has moved otherwise,
  /// their order depends on the inputs. The result is then that of one order, and in the lanes that are
  /// `entangled` it is lost.
  NEURVEC_SELDOM void meet(int cause, const V& lanes, const V& entangled) {
    const bool jumps = cause == fixed_cause || bound().is_jump(cause);
    for (int d = 0; d < directions(); ++d) {
      V& tangent = changes_[change::first_tangent + d];
      lose(d, lanes * (V(1) - is_finite(tangent)));
      tangent = finite_or_zero(tangent);
      if (!jumps) continue;
      const V differs =
          lanes * occupied_ *
          is_below(V(1000 * Limits<Real>::epsilon + owner().rules().control.rtol) * neurvec::fabs(tangent),
                   neurvec::fabs(tangent - time_tangent(d)));
      if (any(differs)) raise_doubt(differs, doubt::one_sided);
      lose(d, differs * entangled);
      conflict_ = either(conflict_, differs);
      set_where(keep_if(tangent, lanes), last_moved(), state().elapsed);
    }
    retime(cause != fixed_cause && bound().is_moving(cause) ? cause : fixed_cause, lanes);
    note_peaks(lanes, true);
    if (jumps) {
      occupied_ = either(occupied_, lanes);
      set_where(lanes, has_dense_slope_, V(0));
    } else {
      clear_changes();
      retime(fixed_cause, lanes);
    }
  }

  NEURVEC_SELDOM void retime(int cause, const V& wanted) {
    const V lanes = cause == fixed_cause ? wanted * moving_ : wanted;
    if (!any(lanes)) return;
    const auto& slope = current_slope();
    if (this->is_recording())
      Recorder<Owner, V>::record(TapeEntry::retiming, lanes, V(Real(cause)), planned_, slope);
    for (int d = 0; d < directions(); ++d) {
      const V shift = keep_if(lanes, changes_[change::first_tangent + d] - time_tangent(d));
      for (int i = 0; i < states(); ++i)
        state().u[(1 + d) * states() + i] += keep_if(shift, slope[i] * shift);
      set_where(lanes, time_tangent(d), changes_[change::first_tangent + d]);
    }
    set_where(lanes, moving_, V(cause == fixed_cause ? 0 : 1));
    drop_non_finite();
    owner().bind();
  }

  Real* doubts_;
  Vec<V, System::changes> changes_;
  /// What `remember_plan` was given. While the switches are met, these hold the new values instead.
  Vec<V, System::switches> previous_;
  V earliest_;
  V latest_;
  V planned_;
  /// The lanes in which a jump has been met at this instant; two that move differently; and in which the
  /// cause that was last met can move.
  V occupied_;
  V conflict_;
  V moving_;
  V has_dense_slope_;
};

}  // namespace neurvec::detail

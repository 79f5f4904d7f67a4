// Finds the first zero crossing that rises within a step, even one that is over by the step's end.
//
// The ends of a piece of the step show all its roots unless the piece is in doubt. For a root function of
// degree 2 at most, that is when its Bézier polygon changes sign twice. Any other `is_bounded`: the system's
// `may_hide_roots` decides, by interval arithmetic on the states' control points. Most whole steps are in no
// doubt, and need no dense output. The others are searched from their start, by halving what is in doubt.
#pragma once

#include <neurvec/kernels/adaptive/bezier.hpp>
#include <neurvec/kernels/events/bracket.hpp>
#include <neurvec/kernels/events/step_reader.hpp>

namespace neurvec::detail {

template <class Owner, class System, class V>
class RootFinder : public StepReader<Owner, System, V> {
  using Reader = StepReader<Owner, System, V>;

 public:
  using Real = RealOf<V>;
  using Reader::crossings;
  using Reader::end;
  using Reader::first;
  using Reader::is_on;
  using Reader::last;
  using Reader::system;
  using typename Reader::Reading;
  using typename Reader::Values;

  /// The lanes in which the step is cut, and 1 + the index of the zero crossing that cut it.
  V cut;
  V cut_by;
  /// A theta just before every zero crossing that was found.
  V before;
  /// The lanes that must search the step; and those in which the `watched` crossing was seen to be off.
  V searching;
  V seen_off;

  /// Examines the whole step in these lanes. `watched` is 1 + the index of a zero crossing, or 0. It never
  /// branches.
  NEURVEC_HD void survey(const V& lanes, const V& watched) {
    cut = cut_by = seen_off = V(0);
    before = V(1);
    doubted_ = searching = V(0);
    if (crossings() == 0) return;
    V doubts = polygon_doubts(first, last, V(1));
    if (system().bounded)
      doubts = either(doubts, this->driver().stepper.stiff ? bound_piece(V(0), V(1)) : bound_step());
    doubted_ = lanes * doubts;
    searching = either(doubted_, lanes * rises(first, last));
    seen_off = either(is_off(watched, first), is_off(watched, last));
  }

  /// Cuts the step of the lanes that are `searching` where a zero crossing first turns on.
  NEURVEC_SELDOM void search(const V& watched) {
    V from_share(0);
    copy_where(V(1), from_, first);
    if (any(doubted_)) narrow_doubts(watched, from_share);
    NEURVEC_SIZED_LOOP(System::crossings)
    for (int crossing = 0, n = crossings(); crossing < n; ++crossing) {
      const V rising =
          searching * is_below(is_on(crossing, from_.value[crossing]), is_on(crossing, last.value[crossing]));
      if (any(rising)) cut_at(crossing, rising, from_share);
    }
  }

  /// The lanes whose cut only the dense output shows, in a g that starts far nearer to 0 than it ends. If g
  /// rises from 0 as a high power of the time, the dense output dips across 0 where g does not.
  /// A g that leaves 0 before theta = `soon` is taken at its word.
  NEURVEC_SELDOM V unconfirmed_cuts(const V& soon) {
    const V start = neurvec::fabs(cutting_value(first));
    const V late = is_at_most(start, V(Limits<Real>::least / Limits<Real>::epsilon)) * is_below(soon, end);
    const V suspect = cut * either(doubted_, late);
    if (!any(suspect)) return suspect;
    const V finish = cutting_value(this->reading_at(V(1)));
    return suspect * either(late, is_below(finish, V(0))) * is_below(V(20) * start, neurvec::fabs(finish));
  }

  /// Moves the cut to the end of the step.
  NEURVEC_HD void cut_at_end(const V& lanes) {
    set_where(lanes, end, V(1));
    copy_where(lanes, last, this->reading_at(V(1)));
  }

 private:
  friend Owner;
  RootFinder() = default;

  using M = Math<V>;
  static constexpr double safety = 3;
  /// A search that has tested this many pieces cuts the step where it has got to. If that is under a
  /// millionth of the run, its root function is all but 0 throughout, and it takes ever longer pieces on
  /// trust.
  static constexpr int max_tests = 200;

  NEURVEC_HD void copy_where(const V& lanes, Values& to, const Values& from) const {
    NEURVEC_SIZED_LOOP(System::functions)
    for (int i = 0, n = this->function_count(); i < n; ++i) {
      set_where(lanes, to.value[i], from.value[i]);
      set_where(lanes, to.rate[i], from.rate[i]);
    }
  }

  NEURVEC_HD V cutting_value(const Values& reading) const {
    V value(0);
    NEURVEC_SIZED_LOOP(System::crossings)
    for (int crossing = 0, n = crossings(); crossing < n; ++crossing)
      value = M::choose_if_equal(cut_by, V(Real(crossing + 1)), reading.value[crossing], value);
    return value;
  }

  NEURVEC_HD V is_off(const V& watched, const Reading& reading) const {
    V off(0);
    NEURVEC_SIZED_LOOP(System::crossings)
    for (int crossing = 2 * reading.position.size(), n = crossings(); crossing < n; ++crossing)
      off = M::choose_if_equal(watched, V(Real(crossing + 1)),
                               V(1) - is_on(crossing, reading.value[crossing]), off);
    return off;
  }

  NEURVEC_HD V rises(const Values& from, const Values& to) const {
    V most(0);
    NEURVEC_SIZED_LOOP(System::crossings)
    for (int crossing = 0, n = crossings(); crossing < n; ++crossing)
      most = raise_to(most, is_on(crossing, to.value[crossing]) - is_on(crossing, from.value[crossing]));
    return most;
  }

  /// Of the functions that are not bounded, for a piece of this width.
  NEURVEC_HD V polygon_doubts(const Values& from, const Values& to, const V& width) const {
    V changes(0);
    NEURVEC_SIZED_LOOP(System::crossings)
    for (int crossing = 0, n = crossings(); crossing < n; ++crossing) {
      if (system().is_bounded(crossing)) continue;
      const V& start = from.value[crossing];
      const V& finish = to.value[crossing];
      const auto [near, far] = inner_points(
          start, finish, bends_of(start, from.rate[crossing], finish, to.rate[crossing], width), safety);
      const V on_near = is_on(crossing, near);
      const V on_far = is_on(crossing, far);
      changes = raise_to(changes, neurvec::fabs(is_on(crossing, start) - on_near) +
                                      neurvec::fabs(on_near - on_far) +
                                      neurvec::fabs(on_far - is_on(crossing, finish)) + V(0) * near);
    }
    return is_below(V(1), changes);
  }

  NEURVEC_HD void set_inner_points(int i, const V& from, const V& to, const Bends<V>& bends) {
    const auto [near, far] = inner_points(from, to, bends, safety);
    near_[i] = near;
    far_[i] = far;
  }

  /// These two doubt the bounded functions: on the whole step from its slopes, and on a piece of it from
  /// its dense output.
  NEURVEC_HD V bound_step() {
    const auto& driver = this->driver();
    const auto& u = driver.state.u;
    const auto& next = driver.stepper.next;
    const V h = driver.length * V(this->rules().direction);
    NEURVEC_SIZED_LOOP(8)
    for (int place = 0; place < system().root_inputs; ++place) {
      const int i = system().root_input(place);
      set_inner_points(i, u[i], next[i],
                       bends_of(u[i], driver.state.slope[i], next[i], driver.stepper.next_slope()[i], h));
    }
    return system().may_hide_roots(u, near_, far_, next, driver.time(this->rules()), h);
  }

  NEURVEC_HD V bound_piece(const V& from, const V& to) {
    // Between two readings, their arrays are free.
    auto& start = this->u_;
    auto& finish = this->du_;
    NEURVEC_SIZED_LOOP(8)
    for (int place = 0; place < system().root_inputs; ++place) {
      const int i = system().root_input(place);
      V from_rate;
      V to_rate;
      start[i] = this->state_at(i, from, from_rate);
      finish[i] = this->state_at(i, to, to_rate);
      set_inner_points(i, start[i], finish[i], bends_of(start[i], from_rate, finish[i], to_rate, to - from));
    }
    return system().may_hide_roots(start, near_, far_, finish, this->time_at(this->elapsed_at(from)),
                                   (to - from) * this->driver().length * V(this->rules().direction));
  }

  /// In the lanes that are in doubt, moves `from_share` and `end` to the first piece in which a crossing
  /// rises. If there is none, `from_share` reaches the end.
  NEURVEC_HD void narrow_doubts(const V& watched, V& from_share) {
    V going = doubted_;
    V width(Real(0.5));
    V least = V(4) * raise_to(this->resolution(), V(Limits<Real>::epsilon));
    for (int tests = 0; any(going); ++tests) {
      const V to_share = lower_to(V(1), from_share + width);
      const Reading& to = this->reading_at(to_share);
      V doubts = polygon_doubts(from_, to, to_share - from_share);
      if (system().bounded) doubts = either(doubts, bound_piece(from_share, to_share));
      const V halving = is_below(least, width) * doubts;
      const V settled = going * (V(1) - halving);
      V ending = settled * rises(from_, to);
      if (tests >= max_tests) {
        const V pausing = (settled - ending) *
                          is_below(V(Real(1e-6) * this->rules().scale), to_share * this->driver().length);
        cut = either(cut, pausing);
        set_where(pausing, before, to_share);
        ending += pausing;
        least += least;
      }
      seen_off = either(seen_off, settled * is_off(watched, to));
      set_where(ending, end, to_share);
      copy_where(ending, last, to);
      set_where(settled - ending, from_share, to_share);
      copy_where(settled - ending, from_, to);
      going = (going - ending) * is_below(from_share, V(1));
      width *= pick(halving, V(Real(0.5)), V(2));
    }
  }

  /// The cut lies a few roundings past the root, so that zero crossings which rise together are all on there.
  NEURVEC_HD void cut_at(int crossing, const V& lanes, const V& from_share) {
    Bracket<V> bracket(from_share, from_.value[crossing], end, last.value[crossing], lanes,
                       this->resolution(), Limits<Real>::epsilon);
    while (bracket.is_open()) {
      const V share = bracket.trial();
      const V value = this->reading_at(share).value[crossing];
      bracket.narrow(share, value, is_on(crossing, value));
    }
    cut = either(cut, lanes);
    set_where(lanes, cut_by, V(Real(crossing + 1)));
    set_where(lanes, before, lower_to(before, bracket.low));
    set_where(lanes, end, lower_to(end, bracket.high + bracket.tolerance()));
    copy_where(lanes, last, this->reading_at(end));
  }

  /// The lanes whose whole step is in doubt.
  V doubted_;
  /// Up to this reading no crossing rises.
  Values from_;
  State<System, V> near_;
  State<System, V> far_;
};

}  // namespace neurvec::detail

// Follows a hybrid system's watched values through a step, on its dense output: finds the first edge that
// rises, and the peaks before it.
//
// Values and their rates at both ends tell whether there is anything to look for, even if it is over by the
// step's end. So most steps need no interpolant.
#pragma once

#include <neurvec/kernels/adaptive/trial.hpp>
#include <neurvec/kernels/hybrid/bracket.hpp>

namespace neurvec::detail {

template <class System, class Stepper, class V, bool Stiff>
class Watcher {
 public:
  using Real = RealOf<V>;
  static constexpr int watches = System::edges + System::peaks;

  /// Every watched value at one point, and its derivative by the share of the step.
  struct Reading {
    Vec<V, watches> value;
    Vec<V, watches> rate;
  };

  /// The lanes in which an edge has cut the step, and which one, from 1.
  V cut;
  V cutter;
  /// The share of the step that stands, and one just short of every edge that was found.
  V end;
  V before;
  /// At `end`.
  Reading last;

  NEURVEC_HD Watcher(const System& system, const Rules<Real>& rules, Stepper& stepper)
      : system_(system), rules_(rules), stepper_(stepper) {}

  static NEURVEC_HD V is_on(int edge, const V& margin) {
    return System::is_strict(edge) ? is_below(V(0), margin) : is_at_most(V(0), margin);
  }

  /// For the step that has just been tried.
  NEURVEC_HD void open() {
    prepared_ = false;
    cut = cutter = V(0);
    end = before = V(1);
    if constexpr (watches > 0 && Stiff) {
      // The equations magnify a stiff state's error, so its rate is that of the interpolant.
      read_within(V(0), first_);
      read_within(V(1), last);
    } else if constexpr (watches > 0) {
      const V h = stepper_.length * V(rules_.direction);
      read(stepper_.course.u, stepper_.course.slope, stepper_.course.elapsed, V(1), first_);
      read(stepper_.attempt.next, stepper_.attempt.next_slope(), stepper_.reach, V(1), last);
      NEURVEC_UNROLL(watches)
      for (int i = 0; i < watches; ++i) {
        first_.rate[i] *= h;
        last.rate[i] *= h;
      }
    }
  }

  NEURVEC_HD void prepare() {
    if (!prepared_) stepper_.prepare_interpolant(system_, rules_);
    prepared_ = true;
  }
  NEURVEC_HD V elapsed_at(const V& share) const {
    const auto& course = stepper_.course;
    const V within = course.elapsed + mul_add(share, stepper_.length, course.residue);
    return M::choose_if_less(share, V(1), lower_to(stepper_.reach, within), stepper_.reach);
  }
  NEURVEC_HD V state_at(int i, const V& share) const {
    return M::choose_if_less(share, V(1), stepper_.interpolate(i, share), stepper_.attempt.next[i]);
  }

  /// It is compiled once, so that the same point always gives the same bits, and so the same truths.
  NEURVEC_SELDOM void read(const State<System, V>& u, const State<System, V>& du, const V& elapsed,
                           const V& dt, Reading& reading) const {
    system_.watch(u, du, mul_add(V(rules_.direction), elapsed, stepper_.start), dt, reading.value,
                  reading.rate);
  }

  NEURVEC_SELDOM void read_within(const V& share, Reading& reading) {
    prepare();
    NEURVEC_UNROLL(System::watched_states)
    for (int place = 0; place < System::watched_states; ++place) {
      const int i = System::watched_state(place);
      u_[i] = state_at(i, share);
      du_[i] = stepper_.attempt.rate(stepper_.course.u, i, share);
    }
    read(u_, du_, M::choose_if_less(V(0), share, elapsed_at(share), stepper_.course.elapsed),
         stepper_.length * V(rules_.direction), reading);
  }

  /// Cuts the step of `lanes` where this edge first turns on. Returns those in which it was seen to be off.
  NEURVEC_HD V find_edge(int edge, const V& lanes) {
    const Point from = point_of(first_, edge, V(0));
    const Point to = point_of(last, edge, end);
    const V on_from = is_on(edge, from.value);
    const V on_to = is_on(edge, to.value);
    const V near = is_within_reach(edge, from, to, V(0));
    const V turning = is_below(from.rate * to.rate, V(0));
    const V wiggling = lanes * near * wiggle(from, to).lanes;
    V seen_off = V(1) - on_from * on_to;
    if (any(either(lanes * either(is_below(on_from, on_to), near * turning), wiggling)))
      search_edge(edge, lanes, wiggling, seen_off);
    return seen_off;
  }

  /// Raises `height` to the most that this value reaches in the step, and notes when that is.
  NEURVEC_HD void follow_peak(int watch, const V& lanes, V& height, V& time) {
    const Point from = point_of(first_, watch, V(0));
    const Point to = point_of(last, watch, end);
    const V near = lanes * either(is_below(height, to.value), is_within_reach(watch, from, to, height));
    const V wiggling = near * wiggle(from, to).lanes;
    if (any(either(near * crests(from, to), wiggling))) search_peak(watch, near, wiggling, height, time);
    note_peak(lanes, to.value, elapsed_at(end), height, time);
  }

  /// A NaN stays, as it does in NumPy's max.
  NEURVEC_HD void note_peak(const V& lanes, const V& value, const V& elapsed, V& height, V& time) const {
    const V higher = lanes * (V(1) - is_at_most(value, height)) * is_equal(height, height);
    set_where(higher, height, value);
    set_where(higher, time,
              M::choose_if_equal(value, value, mul_add(V(rules_.direction), elapsed, stepper_.start), value));
  }

 private:
  using M = Math<V>;
  static constexpr Real epsilon = Limits<Real>::epsilon;

  struct Point {
    V share, value, rate;
  };
  struct Wiggle {
    V lanes, share;
  };

  static NEURVEC_HD Point point_of(const Reading& reading, int watch, const V& share) {
    return {share, reading.value[watch], reading.rate[watch]};
  }
  static NEURVEC_HD Point picked(const V& lanes, const Point& yes, const Point& no) {
    return {pick(lanes, yes.share, no.share), pick(lanes, yes.value, no.value),
            pick(lanes, yes.rate, no.rate)};
  }
  static NEURVEC_HD V crests(const Point& from, const Point& to) {
    return is_below(V(0), from.rate) * is_below(to.rate, V(0));
  }

  /// The step resolves a value that is linear in the states, so that one cannot stray far from its ends.
  static NEURVEC_HD V is_within_reach(int watch, const Point& from, const Point& to, const V& level) {
    if (!System::is_linear(watch)) return V(1);
    const V reach = neurvec::fabs(from.rate) + neurvec::fabs(to.rate) + neurvec::fabs(to.value - from.value);
    return is_at_most(neurvec::fabs(from.value - level), reach);
  }

  /// Where the cubic through both ends runs most against their rates, if it does: it has two turns then.
  static NEURVEC_HD Wiggle wiggle(const Point& from, const Point& to) {
    const V first = from.rate * to.share;
    const V second = to.rate * to.share;
    // The cubic's rate is first + (second - first + bulge) s - bulge s^2.
    const V bulge = V(6) * (to.value - from.value) - V(3) * (first + second);
    const V linear = second - first + bulge;
    const V vertex = V(Real(0.5)) * linear / bulge;
    const V rate = mul_add(V(Real(0.5)) * linear, vertex, first);
    return {is_at_most(V(0), first * second) * is_below(rate * (first + second), V(0)) *
                is_below(V(0), vertex) * is_below(vertex, V(1)),
            vertex * to.share};
  }

  NEURVEC_HD Point point_at(int watch, const V& share) {
    read_within(share, scratch_);
    return point_of(scratch_, watch, share);
  }

  /// The share of the step that time can just tell apart. A float's time keeps its residue, or each of many
  /// events would come a little late.
  NEURVEC_HD V resolution() const {
    const V steps = stepper_.age(rules_) / stepper_.length;
    return V(epsilon) * (sizeof(Real) == 4 ? lower_to(steps, V(1)) : steps);
  }

  /// Where the rate changes its sign. A linear value is smooth, so the last secant doubles its digits.
  NEURVEC_SELDOM Point turning_point(int watch, const V& lanes, const Point& from, const Point& to) {
    const Real relative = raise_to(2 * epsilon, Real(0.1) * rules_.control.rtol);
    Bracket<V> bracket(from.share, from.rate, to.share, to.rate, lanes, resolution(),
                       System::is_linear(watch) ? neurvec::sqrt(relative) : relative);
    while (bracket.is_open()) {
      const Point trial = point_at(watch, bracket.trial());
      bracket.narrow(trial.share, trial.rate, V(1) - is_below(V(0), trial.rate * sign_of(from.rate)));
    }
    return point_at(watch, bracket.root());
  }

  /// Calls `visit(lanes, from, to)` on the pieces of the step that have one turn at most.
  template <class Visit>
  NEURVEC_HD void for_each_piece(int watch, const V& lanes, const V& wiggling, const Visit& visit) {
    Point from = point_of(first_, watch, V(0));
    const Point whole = point_of(last, watch, end);
    const int pieces = any(wiggling) ? 2 : 1;
    Point to = whole;
    if (pieces == 2) to = picked(wiggling, point_at(watch, wiggle(from, whole).share), whole);
    for (int piece = 0; piece < pieces; ++piece) {
      visit(piece == 0 ? lanes : wiggling, from, to);
      from = to;
      to = whole;
    }
  }

  NEURVEC_SELDOM void search_peak(int watch, const V& lanes, const V& wiggling, V& height, V& time) {
    for_each_piece(watch, lanes, wiggling, [&](const V& among, const Point& from, const Point& to) {
      const V cresting = among * crests(from, to);
      if (!any(cresting)) return;
      const Point top = turning_point(watch, cresting, from, to);
      note_peak(cresting, top.value, elapsed_at(top.share), height, time);
    });
  }

  NEURVEC_SELDOM void search_edge(int edge, const V& lanes, const V& wiggling, V& seen_off) {
    V found(0);
    const V near = is_within_reach(edge, point_of(first_, edge, V(0)), point_of(last, edge, end), V(0));
    for_each_piece(edge, lanes, wiggling, [&](const V& among, const Point& first, const Point& second) {
      const V looking = among * (V(1) - found);
      const V on_second = is_on(edge, second.value);
      const V peaking =
          looking * near * crests(first, second) * (V(1) - either(is_on(edge, first.value), on_second));
      const V dipping = looking * near * crests(second, first) * on_second;
      Point from = first;
      Point to = second;
      if (any(peaking + dipping)) {
        const Point turn = turning_point(edge, peaking + dipping, first, second);
        from = picked(dipping, turn, first);
        to = picked(peaking, turn, second);
      }
      const V off = looking * (V(1) - is_on(edge, from.value));
      const V rising = off * is_on(edge, to.value);
      seen_off = either(seen_off, off);
      found += rising;
      if (any(rising)) cut_between(edge, rising, from, to);
    });
    if (any(found)) {
      read_within(end, scratch_);
      for (int i = 0; i < watches; ++i) {
        set_where(found, last.value[i], scratch_.value[i]);
        set_where(found, last.rate[i], scratch_.rate[i]);
      }
    }
  }

  /// The cut lies a few roundings past the edge, so that edges which rise together are all on.
  NEURVEC_HD void cut_between(int edge, const V& lanes, const Point& from, const Point& to) {
    Bracket<V> bracket(from.share, from.value, to.share, to.value, lanes, resolution(), epsilon);
    while (bracket.is_open()) {
      const Point trial = point_at(edge, bracket.trial());
      bracket.narrow(trial.share, trial.value, is_on(edge, trial.value));
    }
    cut = either(cut, lanes);
    set_where(lanes, cutter, V(Real(edge + 1)));
    set_where(lanes, before, lower_to(before, bracket.low));
    set_where(lanes, end, lower_to(to.share, bracket.high + bracket.tolerance()));
  }

  const System& system_;
  const Rules<Real>& rules_;
  Stepper& stepper_;
  bool prepared_ = false;
  Reading first_;
  Reading scratch_;
  /// Only the states that are watched are set.
  State<System, V> u_;
  State<System, V> du_;
};

}  // namespace neurvec::detail

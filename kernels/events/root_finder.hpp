// Root finding on a step's dense output: the first zero crossing that rises, and the peaks before it.
// Positions in the step are shares theta of it, from 0 to 1.
//
// Each root function g and its rate dg/dtheta at both ends tell whether there is anything to search for, even
// a crossing that is over by the step's end. So most steps need no dense output.
#pragma once

#include <neurvec/kernels/adaptive/trial.hpp>
#include <neurvec/kernels/events/bracket.hpp>

namespace neurvec::detail {

template <class System, class StepDriver, class V>
class RootFinder {
 public:
  using Real = RealOf<V>;

  /// Every g at one point, and dg/dtheta.
  struct Reading {
    Vec<V, System::functions> value;
    Vec<V, System::functions> rate;
  };

  /// The lanes in which a zero crossing has cut the step, and 1 + its index.
  V cut;
  V cut_by;
  /// theta where the step now ends, and a theta just before every zero crossing that was found.
  V end;
  V before;
  /// At `end`.
  Reading last;

  NEURVEC_HD RootFinder(const System& system, const Rules<V>& rules, StepDriver& driver)
      : system_(system), rules_(rules), driver_(driver) {}

  NEURVEC_HD int function_count() const { return last.value.size(); }
  NEURVEC_HD int crossings() const { return function_count() - system_.peaks; }

  NEURVEC_HD V is_on(int crossing, const V& margin) const {
    return system_.is_strict(crossing) ? is_below(V(0), margin) : is_at_most(V(0), margin);
  }

  /// Evaluates the root functions at both ends of the step that has just been tried. It never branches.
  NEURVEC_HD void open() {
    cut = cut_by = V(0);
    end = before = V(1);
    if (function_count() == 0) return;
    if (driver_.stepper.stiff) {
      // f magnifies a stiff state's error by its eigenvalue, so the rates come from the dense output.
      driver_.prepare_interpolant(system_, rules_);
      read_prepared(V(0), first_);
      read_prepared(V(1), last);
      return;
    }
    const V h = driver_.length * V(rules_.direction);
    read(driver_.state.u, driver_.state.slope, driver_.state.elapsed, V(1), first_);
    read(driver_.stepper.next, driver_.stepper.next_slope(), driver_.step_end, V(1), last);
    NEURVEC_SIZED_LOOP(System::functions)
    for (int i = 0, n = function_count(); i < n; ++i) {
      first_.rate[i] *= h;
      last.rate[i] *= h;
    }
  }

  /// Must follow `open`.
  NEURVEC_HD void note_opened() { prepared_ = driver_.stepper.stiff && function_count() > 0; }

  /// Whether the step's dense output is still to be built. The caller must then do so.
  NEURVEC_HD bool claim_preparation() {
    const bool wanting = !prepared_;
    prepared_ = true;
    return wanting;
  }

  NEURVEC_HD V elapsed_at(const V& share) const {
    const auto& state = driver_.state;
    const V within = state.elapsed + mul_add(share, driver_.length, state.compensation);
    return M::choose_if_less(share, V(1), lower_to(driver_.step_end, within), driver_.step_end);
  }
  NEURVEC_HD V state_at(int i, const V& share) const {
    return exact_at_end(i, share, driver_.interpolate(i, share));
  }

  /// It is compiled once, so that the same point always gives the same bits, and so the same truths.
  NEURVEC_SELDOM void read(const State<System, V>& u, const State<System, V>& du, const V& elapsed,
                           const V& dt, Reading& reading) const {
    system_.root_functions(u, du, mul_add(V(rules_.direction), elapsed, driver_.start), dt, reading.value,
                           reading.rate);
  }

  NEURVEC_HD void read_within(const V& share, Reading& reading) {
    if (claim_preparation()) driver_.prepare_interpolant(system_, rules_);
    read_prepared(share, reading);
  }

  /// Which of some lanes must search a root function within the step, and which of those may see it turn
  /// twice.
  struct Outlook {
    V searching, turning_twice;
    /// For a zero crossing, the lanes in which it is off at either end. For a peak, those in which it may
    /// pass its height.
    V notable;
  };

  NEURVEC_HD Outlook crossing_outlook(int crossing, const V& lanes) const {
    const Point from = point_of(first_, crossing, V(0));
    const Point to = point_of(last, crossing, end);
    const V on_from = is_on(crossing, from.value);
    const V on_to = is_on(crossing, to.value);
    const V near = is_within_reach(crossing, from, to, V(0));
    const V turning = is_below(from.rate * to.rate, V(0));
    const V turning_twice = lanes * near * double_turn(from, to).lanes;
    return {either(lanes * either(is_below(on_from, on_to), near * turning), turning_twice), turning_twice,
            V(1) - on_from * on_to};
  }

  NEURVEC_HD Outlook peak_outlook(int function, const V& lanes, const V& height) const {
    const Point from = point_of(first_, function, V(0));
    const Point to = point_of(last, function, end);
    const V near = lanes * either(is_below(height, to.value), is_within_reach(function, from, to, height));
    const V turning_twice = near * double_turn(from, to).lanes;
    return {either(near * has_maximum(from, to), turning_twice), turning_twice, near};
  }

  /// Cuts the step of `lanes` where this zero crossing first turns on. Returns the lanes in which it was seen
  /// to be off.
  NEURVEC_HD V find_crossing(int crossing, const V& lanes) {
    Outlook outlook = crossing_outlook(crossing, lanes);
    if (any(outlook.searching)) search_crossing(crossing, lanes, outlook.turning_twice, outlook.notable);
    return outlook.notable;
  }

  /// Raises `height` to any maximum of this root function inside the step, and notes its time.
  NEURVEC_HD void find_peak(int function, const V& lanes, V& height, V& time) {
    const Outlook outlook = peak_outlook(function, lanes, height);
    if (any(outlook.searching)) search_peak(function, outlook.notable, outlook.turning_twice, height, time);
  }

  /// A NaN stays, as it does in NumPy's max.
  NEURVEC_HD void note_peak(const V& lanes, const V& value, const V& elapsed, V& height, V& time) const {
    const V higher = lanes * (V(1) - is_at_most(value, height)) * is_equal(height, height);
    set_where(higher, height, value);
    set_where(higher, time,
              M::choose_if_equal(value, value, mul_add(V(rules_.direction), elapsed, driver_.start), value));
  }

 private:
  using M = Math<V>;
  static constexpr Real epsilon = Limits<Real>::epsilon;

  struct Point {
    V share, value, rate;
  };
  struct DoubleTurn {
    V lanes, share;
  };

  NEURVEC_HD V exact_at_end(int i, const V& share, const V& interpolated) const {
    return M::choose_if_less(share, V(1), interpolated, driver_.stepper.next[i]);
  }

  NEURVEC_SELDOM void read_prepared(const V& share, Reading& reading) {
    NEURVEC_SIZED_LOOP(8)
    for (int place = 0; place < system_.root_inputs; ++place) {
      const int i = system_.root_input(place);
      u_[i] = exact_at_end(i, share, dense_value(driver_.stepper, driver_.state.u, i, share, du_[i]));
    }
    read(u_, du_, M::choose_if_less(V(0), share, elapsed_at(share), driver_.state.elapsed),
         driver_.length * V(rules_.direction), reading);
  }

  static NEURVEC_HD Point point_of(const Reading& reading, int function, const V& share) {
    return {share, reading.value[function], reading.rate[function]};
  }
  static NEURVEC_HD Point picked(const V& lanes, const Point& yes, const Point& no) {
    return {pick(lanes, yes.share, no.share), pick(lanes, yes.value, no.value),
            pick(lanes, yes.rate, no.rate)};
  }
  static NEURVEC_HD V has_maximum(const Point& from, const Point& to) {
    return is_below(V(0), from.rate) * is_below(to.rate, V(0));
  }

  /// Whether g may reach `level` in the step. Error control resolves a g that is linear in the states, so it
  /// strays from g(0) by at most |g'(0)| + |g'(1)| + |g(1) - g(0)|.
  NEURVEC_HD V is_within_reach(int function, const Point& from, const Point& to, const V& level) const {
    if (!system_.is_linear(function)) return V(1);
    const V reach = neurvec::fabs(from.rate) + neurvec::fabs(to.rate) + neurvec::fabs(to.value - from.value);
    return is_at_most(neurvec::fabs(from.value - level), reach);
  }

  /// The lanes in which the cubic Hermite interpolant of g has two turning points although both end rates
  /// have one sign, and its point of inflection, which lies between them.
  static NEURVEC_HD DoubleTurn double_turn(const Point& from, const Point& to) {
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

  NEURVEC_HD Point point_at(int function, const V& share) {
    read_within(share, scratch_);
    return point_of(scratch_, function, share);
  }

  /// The smallest difference in theta that the time can resolve. A float's time is compensated, or each of
  /// many events would come a little late.
  NEURVEC_HD V resolution() const {
    const V steps = driver_.age(rules_) / driver_.length;
    return V(epsilon) * (sizeof(Real) == 4 ? lower_to(steps, V(1)) : steps);
  }

  /// The root of dg/dtheta. A linear g is smooth, so the last secant doubles its digits, and the bracket
  /// needs only half of them.
  NEURVEC_SELDOM Point turning_point(int function, const V& lanes, const Point& from, const Point& to) {
    const Real relative = raise_to(2 * epsilon, Real(0.1) * rules_.control.rtol);
    Bracket<V> bracket(from.share, from.rate, to.share, to.rate, lanes, resolution(),
                       system_.is_linear(function) ? neurvec::sqrt(relative) : relative);
    while (bracket.is_open()) {
      const Point trial = point_at(function, bracket.trial());
      bracket.narrow(trial.share, trial.rate, V(1) - is_below(V(0), trial.rate * sign_of(from.rate)));
    }
    return point_at(function, bracket.root());
  }

  /// Calls `visit(lanes, from, to)` on the pieces of the step that have one turn at most.
  template <class Visit>
  NEURVEC_HD void for_each_piece(int function, const V& lanes, const V& turning_twice, const Visit& visit) {
    Point from = point_of(first_, function, V(0));
    const Point whole = point_of(last, function, end);
    const int pieces = any(turning_twice) ? 2 : 1;
    Point to = whole;
    if (pieces == 2) to = picked(turning_twice, point_at(function, double_turn(from, whole).share), whole);
    for (int piece = 0; piece < pieces; ++piece) {
      visit(piece == 0 ? lanes : turning_twice, from, to);
      from = to;
      to = whole;
    }
  }

  NEURVEC_SELDOM void search_peak(int function, const V& lanes, const V& turning_twice, V& height, V& time) {
    for_each_piece(function, lanes, turning_twice, [&](const V& among, const Point& from, const Point& to) {
      const V at_maximum = among * has_maximum(from, to);
      if (!any(at_maximum)) return;
      const Point top = turning_point(function, at_maximum, from, to);
      note_peak(at_maximum, top.value, elapsed_at(top.share), height, time);
    });
  }

  NEURVEC_SELDOM void search_crossing(int crossing, const V& lanes, const V& turning_twice, V& seen_off) {
    V found(0);
    const V near =
        is_within_reach(crossing, point_of(first_, crossing, V(0)), point_of(last, crossing, end), V(0));
    const auto search_piece = [&](const V& among, const Point& first, const Point& second) {
      const V looking = among * (V(1) - found);
      const V on_second = is_on(crossing, second.value);
      const V peaking = looking * near * has_maximum(first, second) *
                        (V(1) - either(is_on(crossing, first.value), on_second));
      const V dipping = looking * near * has_maximum(second, first) * on_second;
      Point from = first;
      Point to = second;
      if (any(peaking + dipping)) {
        const Point turn = turning_point(crossing, peaking + dipping, first, second);
        from = picked(dipping, turn, first);
        to = picked(peaking, turn, second);
      }
      const V off = looking * (V(1) - is_on(crossing, from.value));
      const V rising = off * is_on(crossing, to.value);
      seen_off = either(seen_off, off);
      found += rising;
      if (any(rising)) cut_between(crossing, rising, from, to);
    };
    for_each_piece(crossing, lanes, turning_twice, search_piece);
    if (any(found)) {
      read_within(end, scratch_);
      for (int i = 0; i < function_count(); ++i) {
        set_where(found, last.value[i], scratch_.value[i]);
        set_where(found, last.rate[i], scratch_.rate[i]);
      }
    }
  }

  /// The cut lies a few roundings past the root, so that zero crossings which rise together are all on there.
  NEURVEC_HD void cut_between(int crossing, const V& lanes, const Point& from, const Point& to) {
    Bracket<V> bracket(from.share, from.value, to.share, to.value, lanes, resolution(), epsilon);
    while (bracket.is_open()) {
      const Point trial = point_at(crossing, bracket.trial());
      bracket.narrow(trial.share, trial.value, is_on(crossing, trial.value));
    }
    cut = either(cut, lanes);
    set_where(lanes, cut_by, V(Real(crossing + 1)));
    set_where(lanes, before, lower_to(before, bracket.low));
    set_where(lanes, end, lower_to(to.share, bracket.high + bracket.tolerance()));
  }

  const System& system_;
  const Rules<V>& rules_;
  StepDriver& driver_;
  bool prepared_ = false;
  Reading first_;
  Reading scratch_;
  /// Only the states that root functions read are set.
  State<System, V> u_;
  State<System, V> du_;
};

}  // namespace neurvec::detail

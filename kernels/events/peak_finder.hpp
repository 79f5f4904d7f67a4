// Finds the maxima of a root function within a step. Its values and rates at both ends tell whether there is
// one to search for, since the step's guard lets no pulse of it lie hidden between them.
#pragma once

#include <neurvec/kernels/events/bracket.hpp>
#include <neurvec/kernels/events/graze.hpp>

namespace neurvec::detail {

/// `Reader` is a StepReader that has opened the step.
template <class Reader, class V>
class PeakFinder {
 public:
  using Real = RealOf<V>;

  NEURVEC_HD explicit PeakFinder(Reader& reader) : reader_(reader) {}

  /// The lanes that must search this function within the step; those in which it may pass its height; and
  /// those in which it may turn twice.
  struct Outlook {
    V searching, near, turning_twice;
  };

  NEURVEC_HD Outlook outlook(int function, const V& lanes, const V& height) const {
    const Point from = point_of(reader_.first, function, V(0));
    const Point to = point_of(reader_.last, function, reader_.end);
    const V near = is_graze(function) ? lanes
                                      : lanes * either(is_below(height, to.value),
                                                       is_within_reach(function, from, to, height));
    const V turning_twice = near * double_turn(from, to).lanes;
    return {either(near * has_maximum(from, to), turning_twice), near, turning_twice};
  }

  /// Notes any maximum of this function inside the step, in its two marks.
  NEURVEC_HD void find(int function, const V& lanes, V& height, V& time) {
    const Outlook seen = outlook(function, lanes, height);
    if (any(seen.searching)) search(function, seen, height, time);
  }

  /// The theta of its maximum, in lanes where its rate falls through 0 in the step.
  NEURVEC_HD V top_of(int function, const V& lanes) {
    return top_between(function, lanes, point_of(reader_.first, function, V(0)),
                       point_of(reader_.last, function, reader_.end))
        .share;
  }

  /// Notes a value that the function takes. A NaN stays, as it does in NumPy's max.
  NEURVEC_HD void note(int function, const V& lanes, const V& value, const V& elapsed, V& height,
                       V& time) const {
    if (is_graze(function)) return Graze<V>{height, time}.note_value(lanes, value);
    const V higher = lanes * (V(1) - is_at_most(value, height)) * is_equal(height, height);
    set_where(higher, height, value);
    set_where(higher, time, Math<V>::choose_if_equal(value, value, reader_.time_at(elapsed), value));
  }

 private:
  NEURVEC_HD bool is_graze(int function) const {
    return reader_.system().is_graze(function - reader_.crossings());
  }

  struct Point {
    V share, value, rate;
  };
  struct DoubleTurn {
    V lanes, share;
  };

  static NEURVEC_HD Point point_of(const typename Reader::Reading& reading, int function, const V& share) {
    return {share, reading.value[function], reading.rate[function]};
  }
  NEURVEC_HD Point point_at(int function, const V& share) {
    return point_of(reader_.reading_at(share), function, share);
  }
  static NEURVEC_HD V has_maximum(const Point& from, const Point& to) {
    return is_below(V(0), from.rate) * is_below(to.rate, V(0));
  }

  /// Whether g may reach `level` in the step. Error control resolves a g that is linear in the states, so it
  /// strays from g(0) by at most |g'(0)| + |g'(1)| + |g(1) - g(0)|.
  NEURVEC_HD V is_within_reach(int function, const Point& from, const Point& to, const V& level) const {
    if (!reader_.system().is_linear(function)) return V(1);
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

  /// The root of dg/dtheta. A linear g is smooth, so the last secant doubles its digits, and the bracket
  /// needs only half of them.
  NEURVEC_HD Point top_between(int function, const V& lanes, const Point& from, const Point& to) {
    const Real relative = raise_to(2 * Limits<Real>::epsilon, Real(0.1) * reader_.rules().control.rtol);
    Bracket<V> bracket(from.share, from.rate, to.share, to.rate, lanes, reader_.resolution(),
                       reader_.system().is_linear(function) ? neurvec::sqrt(relative) : relative);
    while (bracket.is_open()) {
      const Point trial = point_at(function, bracket.trial());
      bracket.narrow(trial.share, trial.rate, V(1) - is_below(V(0), trial.rate));
    }
    return point_at(function, bracket.root());
  }

  /// Piece by piece, each of which has one turn at most.
  NEURVEC_SELDOM void search(int function, const Outlook& seen, V& height, V& time) {
    Point from = point_of(reader_.first, function, V(0));
    const Point whole = point_of(reader_.last, function, reader_.end);
    const int pieces = any(seen.turning_twice) ? 2 : 1;
    Point to = whole;
    if (pieces == 2) {
      const Point middle = point_at(function, double_turn(from, whole).share);
      set_where(seen.turning_twice, to.share, middle.share);
      set_where(seen.turning_twice, to.rate, middle.rate);
    }
    for (int piece = 0; piece < pieces; ++piece) {
      const V at_maximum = (piece == 0 ? seen.near : seen.turning_twice) * has_maximum(from, to);
      if (any(at_maximum)) {
        const Point top = top_between(function, at_maximum, from, to);
        note(function, at_maximum, top.value, reader_.elapsed_at(top.share), height, time);
        if (is_graze(function) && !reader_.system().is_sampled(function - reader_.crossings()))
          Graze<V>{height, time}.note_maximum(at_maximum, top.value);
      }
      from = to;
      to = whole;
    }
  }

  Reader& reader_;
};

}  // namespace neurvec::detail

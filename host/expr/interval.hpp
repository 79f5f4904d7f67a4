// Interval arithmetic whose ends are nodes of a graph, so that a kernel can compute the bounds.
#pragma once

#include <initializer_list>

#include <neurvec/host/expr/term.hpp>

namespace neurvec::detail {

/// These two pass over a `y` that is NaN, as 0 times an infinite bound is.
inline Term least(const Term& x, const Term& y) {
  return x.id == y.id ? x : x.call(Operator::not_after, y);
}
inline Term greatest(const Term& x, const Term& y) {
  return x.id == y.id ? x : x.call(Operator::not_before, y);
}

struct Interval {
  Term low;
  Term high;

  static Interval hull(std::initializer_list<Term> points);

  bool is_point() const { return low.id == high.id; }
  /// The least and the greatest |x|.
  Term mignitude() const { return greatest(greatest(low, -high), low.number(0)); }
  Term magnitude() const { return is_point() ? low.call(Operator::abs) : greatest(high, -low); }

  Interval operator+(const Interval& other) const { return {low + other.low, high + other.high}; }
  Interval operator*(const Interval& other) const;
};

/// An operation f(x, y) that is to be bounded. With one operand, y is x.
struct Box {
  Node node;
  Interval x;
  Interval y;

  Term at(const Term& first, const Term& second) const;
  Term at(const Term& first) const { return at(first, first); }
};

/// The rules of the table of operations. An operand that reaches out of the function's domain is cut to it.
namespace bounds {

/// In both operands.
Interval rising(const Box& box);
Interval falling(const Box& box);
Interval monotonic(const Box& box);
/// Rising in |x|.
Interval even(const Box& box);
/// Monotonic on [-1, 1].
Interval within_one(const Box& box);

template <int Least>
Interval rising_from(const Box& box) {
  const Term start = box.x.low.number(Least);
  return {box.at(greatest(box.x.low, start)), box.at(greatest(box.x.high, start))};
}

Interval unchanged(const Box& box);
Interval difference(const Box& box);
Interval product(const Box& box);
Interval quotient(const Box& box);
Interval reciprocal(const Box& box);
/// Of max(|x|, |y|).
Interval larger_size(const Box& box);
Interval power(const Box& box);
Interval modulus(const Box& box);
/// Of sin and cos.
Interval wave(const Box& box);
Interval tangent(const Box& box);
Interval angle(const Box& box);
Interval comparison(const Box& box);
Interval equality(const Box& box);
Interval half_of_if(const Box& box);

/// Of the rounding error, in either precision, of an operation that has those bounds.
template <Interval (*Bounds)(const Box&)>
Interval roundoff(const Box& box) {
  const Term most = 0x1p-23 * Bounds(box).magnitude();
  return {-most, most};
}

}  // namespace bounds
}  // namespace neurvec::detail

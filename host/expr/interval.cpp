#include <numbers>

#include <neurvec/host/expr/interval.hpp>

namespace neurvec::detail {
namespace {

constexpr double half_turn = std::numbers::pi;

/// Whether it holds `place` plus a whole number of periods.
Term passes(const Interval& x, double place, double period) {
  const auto count = [&](const Term& end) { return ((1 / period) * (-place + end)).call(Operator::floor); };
  return count(x.low) < count(x.high);
}

Interval widened_if(const Term& truth, const Interval& x, double low, double high) {
  return {choose(truth, truth.number(low), x.low), choose(truth, truth.number(high), x.high)};
}

}  // namespace

Interval Interval::hull(std::initializer_list<Term> points) {
  Interval all{*points.begin(), *points.begin()};
  for (const Term& point : points) all = {least(all.low, point), greatest(all.high, point)};
  return all;
}

Interval Interval::operator*(const Interval& other) const {
  if (!is_point()) {
    return other.is_point() ? other * *this
                            : hull({low * other.low, low * other.high, high * other.low, high * other.high});
  }
  const Term first = low * other.low;
  const Term second = low * other.high;
  if (low.op() != Operator::constant) return hull({first, second});
  return low.graph->nodes()[low.id].value < 0 ? Interval{second, first} : Interval{first, second};
}

Term Box::at(const Term& first, const Term& second) const {
  return {*first.graph,
          first.graph->apply(node.op, first.id, node.operands[1] < 0 ? -1 : second.id, node.index)};
}

namespace bounds {

Interval rising(const Box& box) {
  return {box.at(box.x.low, box.y.low), box.at(box.x.high, box.y.high)};
}

Interval falling(const Box& box) {
  return {box.at(box.x.high), box.at(box.x.low)};
}

Interval monotonic(const Box& box) {
  return Interval::hull({box.at(box.x.low, box.y.low), box.at(box.x.high, box.y.low)});
}

Interval even(const Box& box) {
  return {box.at(box.x.mignitude()), box.at(box.x.magnitude())};
}

Interval within_one(const Box& box) {
  const auto at = [&](const Term& x) { return box.at(least(greatest(x, x.number(-1)), x.number(1))); };
  return Interval::hull({at(box.x.low), at(box.x.high)});
}

Interval unchanged(const Box& box) {
  return box.x;
}

Interval difference(const Box& box) {
  return {box.x.low - box.y.high, box.x.high - box.y.low};
}

Interval product(const Box& box) {
  return box.node.operands[0] == box.node.operands[1] ? even(box) : box.x * box.y;
}

Interval quotient(const Box& box) {
  const auto& [low, high] = box.y;
  const Term zero = low.number(0);
  if (box.y.is_point()) return box.x * Interval{1 / low, 1 / low};
  return box.x * Interval{choose((low < zero) * (zero <= high), low.number(-infinity), 1 / high),
                          choose((low <= zero) * (zero < high), low.number(infinity), 1 / low)};
}

Interval reciprocal(const Box& box) {
  const Term one = box.x.low.number(1);
  return quotient({.node = box.node, .x = {one, one}, .y = box.x});
}

Interval larger_size(const Box& box) {
  const auto size = [](const Interval& x) { return greatest(x.high, -x.low); };
  return {box.x.low.number(0), greatest(size(box.x), size(box.y))};
}

Interval power(const Box& box) {
  const auto& [low, high] = box.x;
  const Term zero = low.number(0);
  if (!box.y.is_point()) {
    const Interval logarithm{greatest(low, zero).call(Operator::log),
                             greatest(high, zero).call(Operator::log)};
    const Interval exponent = logarithm * box.y;
    return {exponent.low.call(Operator::exp), exponent.high.call(Operator::exp)};
  }
  // A base below 0 has powers only for a whole exponent.
  const Term& exponent = box.y.low;
  const Term at_high = box.at(high, exponent);
  const Term spans_zero = (low < zero) * (zero <= high);
  const Interval values = Interval::hull({at_high, box.at(low, exponent), choose(spans_zero, zero, at_high)});
  return widened_if(spans_zero * (exponent < zero), values, -infinity, infinity);
}

Interval modulus(const Box& box) {
  return Interval::hull({box.y.low, box.y.high, box.y.low.number(0)});
}

Interval wave(const Box& box) {
  const double crest = box.node.op == Operator::sin ? half_turn / 2 : 0;
  const Interval ends = monotonic(box);
  return {choose(passes(box.x, crest + half_turn, 2 * half_turn), ends.low.number(-1), ends.low),
          choose(passes(box.x, crest, 2 * half_turn), ends.low.number(1), ends.high)};
}

Interval tangent(const Box& box) {
  return widened_if(passes(box.x, half_turn / 2, half_turn), rising(box), -infinity, infinity);
}

Interval angle(const Box& box) {
  const auto& [node, sine, cosine] = box;
  const Term zero = sine.low.number(0);
  const Interval corners = Interval::hull({box.at(sine.low, cosine.low), box.at(sine.low, cosine.high),
                                           box.at(sine.high, cosine.low), box.at(sine.high, cosine.high)});
  return widened_if((sine.low <= zero) * (zero <= sine.high) * (cosine.low <= zero), corners, -half_turn,
                    half_turn);
}

Interval comparison(const Box& box) {
  return {box.at(box.x.high, box.y.low), box.at(box.x.low, box.y.high)};
}

Interval equality(const Box& box) {
  return {box.at(box.x.low, box.y.high) * box.at(box.x.high, box.y.low),
          (box.x.low <= box.y.high) * (box.y.low <= box.x.high)};
}

Interval half_of_if(const Box& box) {
  return {least(box.at(box.x.low, box.y.low), box.at(box.x.high, box.y.low)),
          greatest(box.at(box.x.low, box.y.high), box.at(box.x.high, box.y.high))};
}

}  // namespace bounds
}  // namespace neurvec::detail

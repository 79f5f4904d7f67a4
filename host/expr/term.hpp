// A node with its graph, so that formulas can be written as formulas.
#pragma once

#include <neurvec/host/expr/graph.hpp>
#include <neurvec/host/support/numbers.hpp>

namespace neurvec::detail {

/// Its arithmetic drops terms of 0 and factors of 1, and moves signs outward, so that a product and its
/// negative are computed once.
struct Term {
  Graph* graph;
  int id;

  Term(Graph& owner, int node) : graph(&owner), id(node) {}

  Operator op() const { return graph->op(id); }
  bool is(double value) const { return graph->is_constant(id, value); }
  Term number(double value) const { return {*graph, graph->constant(value)}; }
  Term call(Operator function) const { return {*graph, graph->apply(function, id)}; }
  Term call(Operator function, const Term& other) const {
    return {*graph, graph->apply(function, id, other.id)};
  }
  /// How many points of the table at `offset` lie at or below this.
  Term rank_in(int offset) const { return {*graph, graph->apply(Operator::table_rank, id, -1, offset)}; }
  /// The table data that lies this far past `column`.
  Term entry_of(int column) const { return {*graph, graph->apply(Operator::table_entry, id, -1, column)}; }

  Term operator-() const {
    return op() == Operator::negate ? Term{*graph, graph->nodes()[id].operands[0]} : call(Operator::negate);
  }
  Term operator+(const Term& other) const {
    if (is(0)) return other;
    return other.op() == Operator::negate ? *this - (-other) : call(Operator::add, other);
  }
  Term operator-(const Term& other) const { return call(Operator::subtract, other); }
  Term operator*(const Term& other) const {
    if (is(1) || other.is(1)) return is(1) ? other : *this;
    if (is(-1) || other.is(-1)) return -(is(-1) ? other : *this);
    if (op() == Operator::negate) return other.op() == Operator::negate ? -*this * -other : -(-*this * other);
    return other.op() == Operator::negate ? -(*this * -other) : call(Operator::multiply, other);
  }
  Term operator/(const Term& other) const { return call(Operator::divide, other); }
  Term operator<(const Term& other) const { return call(Operator::is_below, other); }
  Term operator<=(const Term& other) const { return call(Operator::is_at_most, other); }

  friend Term operator+(double x, const Term& y) { return y.number(x) + y; }
  friend Term operator-(double x, const Term& y) { return y.number(x) - y; }
  friend Term operator*(double x, const Term& y) { return y.number(x) * y; }
  friend Term operator/(double x, const Term& y) { return y.number(x) / y; }
};

/// An operation f(x, y) that is to be differentiated, by x or by y. With one operand, y is x.
struct Site {
  Term f;
  Term x;
  Term y;
  bool by_x;
};

inline Term choose(const Term& truth, const Term& yes, const Term& no) {
  return {*truth.graph, truth.graph->choose(truth.id, yes.id, no.id)};
}

/// The time that is never reached, where `direction` is 1 or -1 as time runs.
inline Term never(const Term& direction) {
  return infinity * direction;
}

}  // namespace neurvec::detail

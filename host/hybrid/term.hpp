// A node with its graph, so that formulas can be written as formulas.
#pragma once

#include <neurvec/host/support/numbers.hpp>
#include <neurvec/host/system/expression.hpp>

namespace neurvec::detail {

struct Term {
  Graph* graph;
  int id;

  Term(Graph& owner, int node) : graph(&owner), id(node) {}

  Term number(double value) const { return {*graph, graph->constant(value)}; }
  Term with(Operator op, const Term& other) const { return {*graph, graph->apply(op, id, other.id)}; }
  Term call(std::string_view name) const { return {*graph, graph->call(name, id)}; }
  Term call(std::string_view name, const Term& other) const {
    return {*graph, graph->call(name, id, other.id)};
  }
  /// How many points of the table at `offset` lie at or below this.
  Term rank_in(int offset) const { return {*graph, graph->apply(Operator::table_rank, id, -1, offset)}; }
  /// The table data that lies this far past `column`.
  Term entry_of(int column) const { return {*graph, graph->apply(Operator::table_entry, id, -1, column)}; }

  Term operator+(const Term& other) const {
    return graph->is_constant(id, 0) ? other : with(Operator::add, other);
  }
  Term operator-(const Term& other) const { return with(Operator::subtract, other); }
  Term operator*(const Term& other) const {
    return graph->is_constant(id, 1) ? other : with(Operator::multiply, other);
  }
  Term operator/(const Term& other) const { return with(Operator::divide, other); }
  Term operator<(const Term& other) const { return with(Operator::is_below, other); }
  Term operator<=(const Term& other) const { return call("is_at_most", other); }
};

inline Term choose(const Term& truth, const Term& yes, const Term& no) {
  return {*truth.graph, truth.graph->choose(truth.id, yes.id, no.id)};
}

/// The time that is never reached, where `direction` is 1 or -1 as time runs.
inline Term never(const Term& direction) {
  return direction * direction.number(infinity);
}

}  // namespace neurvec::detail

// A number type that adds its operations to an expression graph. The templates of systems/, given it, write a
// built-in system's equations as a user's would be.
#pragma once

#include <algorithm>
#include <vector>

#include <neurvec/host/expr/graph.hpp>
#include <neurvec/kernels/system.hpp>

namespace neurvec::detail {

/// A node, or a number that has met no graph yet. Of an operation's operands, one must be a node.
struct Symbol {
  Graph* graph = nullptr;
  int node = 0;
  double number = 0;

  Symbol() = default;
  /// Implicit, so that equations can mix it with literals.
  Symbol(double value) : number(value) {}
  Symbol(Graph& owner, int id) : graph(&owner), node(id) {}

  int in(Graph& owner) const { return graph != nullptr ? node : owner.constant(number); }
  Symbol call(Operator function) const { return {*graph, graph->apply(function, node)}; }
  Symbol call(Operator function, const Symbol& other) const {
    Graph& owner = graph != nullptr ? *graph : *other.graph;
    return {owner, owner.apply(function, in(owner), other.in(owner))};
  }

  friend Symbol operator-(const Symbol& x) { return x.call(Operator::negate); }
  friend Symbol operator+(const Symbol& x, const Symbol& y) { return x.call(Operator::add, y); }
  friend Symbol operator-(const Symbol& x, const Symbol& y) { return x.call(Operator::subtract, y); }
  friend Symbol operator*(const Symbol& x, const Symbol& y) { return x.call(Operator::multiply, y); }
  friend Symbol operator/(const Symbol& x, const Symbol& y) { return x.call(Operator::divide, y); }
  Symbol& operator+=(const Symbol& other) { return *this = *this + other; }
  friend SinCos<Symbol> sin_cos(const Symbol& x) {
    return {.sin = x.call(Operator::sin), .cos = x.call(Operator::cos)};
  }
};

using Symbols = std::vector<Symbol>;

/// Descriptor::equations, for a template that has no size.
template <template <class> class Family>
Symbol equations_of(const Symbols& coefficients, const Symbols& u, Symbols& du) {
  Vec<Symbol, sizeof(Family<Symbol>) / sizeof(Symbol)> members;
  State<Family<Symbol>, Symbol> state;
  State<Family<Symbol>, Symbol> slopes;
  std::ranges::copy(coefficients, members.values);
  std::ranges::copy(u, state.values);
  const auto system = bit_cast<Family<Symbol>>(members);
  system.derivative(state, slopes);
  std::ranges::copy(slopes.values, du.begin());
  return system.energy(state);
}

}  // namespace neurvec::detail

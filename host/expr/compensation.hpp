// Compensated arithmetic, which keeps the digits of a sum whose terms nearly cancel.
#pragma once

#include <unordered_map>

#include <neurvec/host/expr/graph.hpp>

namespace neurvec::detail {

class Compensation {
 public:
  explicit Compensation(Graph& graph) : graph_(graph) {}

  /// A node that adds to `root` the rounding errors of its sums, products and quotients. It is as accurate as
  /// if those had twice the precision. A divisor, and any other function's value, count as exact.
  int operator()(int root);

 private:
  Graph& graph_;
  /// By node, its exact value less its rounded one, to first order.
  std::unordered_map<int, int> errors_;
};

}  // namespace neurvec::detail

// A node read as a product or as a sum, however its text was bracketed.
#pragma once

#include <array>
#include <map>
#include <optional>
#include <vector>

#include <neurvec/host/expr/graph.hpp>

namespace neurvec::detail {

/// A form looks into no more nodes than this. A rate law is far shorter, and definitions that share their
/// parts could otherwise take for ever to walk.
inline constexpr int max_form_nodes = 128;

/// A number times a fraction.
struct Fraction {
  double scale = 1;
  /// The factors above the bar, and those below it.
  std::array<std::vector<int>, 2> sides = {};
};
Fraction fraction_of(const Graph& graph, int id);

/// A coefficient for each node; the key -1 stands for the number 1.
using Terms = std::map<int, double>;
Terms terms_of(const Graph& graph, int id);

/// a / b, if that is a number, allowing for the rounding of decimal coefficients.
std::optional<double> ratio_of(const Terms& a, const Terms& b);

/// `scale` times exp(`exponent`) - 1.
struct Rise {
  int exponent;
  double scale;
};
std::optional<Rise> rise_in(const Graph& graph, int id);

}  // namespace neurvec::detail

// Forward and reverse mode differentiation of some roots of a graph. Both use the same partial derivatives,
// so one is the transpose of the other.
#pragma once

#include <functional>
#include <map>
#include <optional>
#include <unordered_map>
#include <utility>
#include <vector>

#include <neurvec/host/expr/term.hpp>

namespace neurvec::detail {

/// A partial derivative that is not finite where the roots are, as that of sqrt(x) at 0, counts as 0.
/// `Tangent::irregularity` tells where that matters.
class Linearization {
 public:
  Linearization(Graph& graph, const std::vector<int>& roots);

  Graph& graph() const { return graph_; }

  /// By node, the adjoint of each one that `is_source`: the derivative by it of the sum of weight * node over
  /// the `seeds`. It looks no further than those.
  std::map<int, Term> pull_back(const std::vector<std::pair<int, Term>>& seeds,
                                const std::function<bool(int)>& is_source);

 private:
  friend class Tangent;

  /// As the table of operations has it.
  std::optional<Term> exact_partial(int id, int side) const;
  /// The derivative of a node by that operand, times `factor`.
  Term times_partial(int id, int side, const Term& factor);
  /// Whether its value can be finite where that operand is not.
  bool hides(int id, int side) const;

  Graph& graph_;
  /// By node: whether it may be infinite or NaN for finite inputs; and whether the roots may be finite then.
  std::vector<bool> unbounded_;
  std::vector<bool> hidden_;
};

/// The derivatives along one direction.
class Tangent {
 public:
  /// `seed` gives a leaf's tangent, or nothing if that is 0.
  using Seed = std::function<std::optional<Term>(const Node& leaf)>;

  Tangent(Linearization& linearization, Seed seed) : linear_(linearization), seed_(std::move(seed)) {}

  /// It must be among the roots, or what they read.
  Term operator()(int node);

  /// 0 where the node has a derivative along this direction. `one_sided` where the direction leaves a kink or
  /// a jump on which the node stands exactly, and `unbounded` where a partial derivative is infinite.
  Term irregularity(int node);
  static constexpr double one_sided = 1;
  static constexpr double unbounded = 3;

  /// The tangent, or NaN where it is irregular.
  Term or_nan(int node);

 private:
  friend class Gradients;

  Term combine(int id, const Term& dx, const Term& dy);
  Term own_irregularity(int id);
  /// The second Taylor coefficient of a polynomial in other nodes.
  Term curvature(int node);

  Linearization& linear_;
  Seed seed_;
  std::unordered_map<int, Term> tangents_;
  std::unordered_map<int, Term> irregularities_;
  std::unordered_map<int, Term> curvatures_;
};

/// The derivatives by many leaves at once, for nodes that each read few of them.
class Gradients {
 public:
  /// By the key of a direction. It has none that is 0.
  using Gradient = std::map<int, Term>;
  using Seed = std::function<Gradient(const Node& leaf)>;

  Gradients(Linearization& linearization, Seed seed) : tangent_(linearization, {}), seed_(std::move(seed)) {}

  /// It must be among the roots, or what they read.
  const Gradient& operator()(int node);

 private:
  Tangent tangent_;
  Seed seed_;
  std::unordered_map<int, Gradient> gradients_;
};

/// The greater of two irregularities.
Term worse(const Term& a, const Term& b);

}  // namespace neurvec::detail

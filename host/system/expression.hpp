// Expressions as one graph, in which every repeated subexpression is a single node.
#pragma once

#include <array>
#include <map>
#include <span>
#include <string>
#include <string_view>
#include <tuple>
#include <vector>

namespace neurvec::detail {

enum class Operator : unsigned char {
  constant,
  state,
  parameter,
  time,
  add,
  subtract,
  multiply,
  divide,
  negate,
  half_power,
  call,
  /// These two arise in derivatives only.
  is_below,
  finite_or_zero
};

struct Function {
  std::string_view name;
  /// Its name in kernels/math.hpp.
  std::string_view kernel_name;
  int arity;
  double (*apply)(double, double);
};

std::span<const Function> functions();

/// A node's operands always come before it.
struct Node {
  Operator op = Operator::constant;
  /// Which state, parameter or function.
  int index = 0;
  std::array<int, 2> operands = {-1, -1};
  double value = 0;
  /// Whether it depends on the state or time, and not just on parameters.
  bool dynamic = false;
};

class Graph {
 public:
  int constant(double value);
  /// A state, a parameter or time.
  int input(Operator op, int index = 0);
  /// Arithmetic, or with `Operator::call` the function `index`. Operations on constants are done at once.
  int apply(Operator op, int first, int second = -1, int index = 0);
  /// The function with that name in kernels/math.hpp.
  int call(std::string_view name, int first, int second = -1);
  /// A small whole exponent becomes products.
  int power(int base, int exponent);

  const std::vector<Node>& nodes() const { return nodes_; }
  /// Marks the nodes that `roots` depend on. It looks no further than those that `known` marks.
  std::vector<bool> needed_by(const std::vector<int>& roots, const std::vector<bool>& known = {}) const;
  /// Sets `values` to the value of every node.
  void evaluate(std::span<const double> states, std::span<const double> parameters, double time,
                std::vector<double>& values) const;
  /// For every node, a digest of what it computes, which ignores how it was written down.
  std::vector<std::string> fingerprints(const std::vector<std::string>& parameter_names) const;

 private:
  int intern(const Node& node);

  std::vector<Node> nodes_;
  std::map<std::tuple<Operator, int, std::array<int, 2>, unsigned long long>, int> known_;
};

}  // namespace neurvec::detail

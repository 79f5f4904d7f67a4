// Expressions as one graph, in which every repeated subexpression is a single node.
#pragma once

#include <array>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include <map>
#include <neurvec/host/expr/operations.hpp>
#include <neurvec/host/support/hash_index.hpp>
#include <neurvec/kernels/types.hpp>
#include <optional>

namespace neurvec::detail {

enum class Interpolation : unsigned char { linear, previous, cubic };

/// Where a table lies among a graph's table data: its count and its points, and then columns with an entry
/// for each rank from 0 to that count.
///
/// Those are its values, and if it is linear its segments' slopes. A cubic one has instead the x, the y and
/// the slope of each point, with the first and the last twice. One with a row for each trajectory has no more
/// than a RowArray for each of those three.
struct Lookup {
  /// The three.
  enum class Part : unsigned char { x, y, slopes };

  std::string name;
  int offset = 0;
  int count = 0;
  Interpolation interpolation = Interpolation::previous;
  /// The parameter that is the trajectory's row, if it has rows.
  std::optional<int> row = {};

  bool jumps() const { return interpolation == Interpolation::previous; }
  bool has_segment_slopes() const { return interpolation == Interpolation::linear && !row; }
  int values() const { return offset + 1 + count; }
  int slopes() const { return values() + count + 1; }
  int place_of(Part part) const;
};

/// The numbers of a RowArray, in host memory: [row][column].
struct RowData {
  std::shared_ptr<const double> values;
  Index rows = 0;
  int columns = 0;

  static RowData of(std::vector<double> numbers, Index columns);
  int stride() const { return rows > 1 ? columns : 0; }
  std::span<const double> row(Index index) const {
    return {values.get() + index * stride(), static_cast<std::size_t>(columns)};
  }
};

/// A node's operands always come before it.
struct Node {
  Operator op = Operator::constant;
  /// Which state, parameter or argument, or where in the table data.
  int index = 0;
  std::array<int, 2> operands = {-1, -1};
  double value = 0;
  /// Whether it depends on a state, the time or an argument, and not just on parameters.
  bool dynamic = false;

  /// Values are compared by their bits, which tells the zeros apart and makes a NaN equal to itself.
  bool operator==(const Node& other) const;
  std::size_t hash() const;
};

class Graph {
 public:
  int constant(double value);
  /// A state, a parameter, the time or an argument.
  int input(Operator op, int index = 0);
  /// `index` is for an operation that reads a table. Operations on constants are done at once.
  int apply(Operator op, int first, int second = -1, int index = 0);
  /// A small whole exponent becomes products.
  int power(int base, int exponent);

  /// Whether the node is 1 or 0; a node that is 1 where it is not 0; and the opposite of that.
  bool is_truth(int id) const { return is(id, trait::truth) || is_constant(id, 0) || is_constant(id, 1); }
  int truth(int id) { return is_truth(id) ? id : negation(negation(id)); }
  int negation(int id) { return apply(Operator::is_equal, id, constant(0)); }
  /// `if(condition, yes, no)`.
  int choose(int condition, int yes, int no);

  /// `x` must rise. Without `y`, it serves only to rank.
  const Lookup& add_table(const std::string& name, std::span<const double> x, std::span<const double> y,
                          bool linear);
  const Lookup& add_cubic_table(const std::string& name, std::span<const double> x, std::span<const double> y,
                                std::span<const double> slopes);
  /// Its numbers come with `set_rows`.
  const Lookup& add_row_table(const std::string& name, int count, Interpolation interpolation,
                              int row_parameter);
  void set_rows(int place, const RowData& data);
  /// By place in the table data.
  const std::map<int, RowData>& rows() const { return rows_; }
  /// Lets go of them. What then reads one has a meaningless value.
  void forget_rows();

  /// The table's rank of x; and a part of the point that has a rank. Rank 0 gives some finite number.
  int rank_in(const Lookup& table, int x);
  int point_of(const Lookup& table, Lookup::Part part, int rank, bool next = false);
  int look_up(const Lookup& table, int x);
  /// There must be one that starts there.
  const Lookup& table_at(int offset) const;
  /// As `add_table` was given them. Adding another table ends their life.
  std::span<const double> x_of(const Lookup& table) const;
  std::span<const double> y_of(const Lookup& table) const;
  const std::vector<Lookup>& tables() const { return tables_; }
  const std::vector<double>& table_data() const { return *table_data_; }
  /// A graph with the same tables, and no nodes.
  Graph tables_only() const;

  const std::vector<Node>& nodes() const { return nodes_; }
  Operator op(int id) const { return nodes_[id].op; }
  bool is(int id, unsigned trait) const { return operation(op(id)).is(trait); }
  bool is_constant(int id, double value) const {
    return nodes_[id].op == Operator::constant && nodes_[id].value == value;
  }
  /// Marks the nodes that `roots` depend on. It looks no further than those that `known` marks.
  std::vector<bool> needed_by(const std::vector<int>& roots, const std::vector<bool>& known = {}) const;
  /// The same nodes as a list, in order, in a time that does not depend on the rest of the graph.
  std::vector<int> subgraph(std::vector<int> roots) const;
  /// Their indices, in the order of their nodes.
  std::vector<int> states_read_by(const std::vector<int>& roots) const;
  /// Whether it is a sum, a product, a quotient, a negative, or half of an `if`.
  bool is_arithmetic(int id) const;
  /// Sets `values` to the value of every node. Arguments are 0.
  void evaluate(std::span<const double> states, std::span<const double> parameters, double time,
                std::vector<double>& values) const;
  /// The same for some nodes, which are in order, and whose leaves the caller has set.
  void evaluate_nodes(const std::vector<int>& ids, std::vector<double>& values) const;
  /// The same for many trajectories: it fills the rows [node][trajectory] of `values`, of which the caller
  /// has filled those of the leaves.
  void evaluate_rows(std::span<double> values) const;
  /// For every node, a digest of what it computes, which ignores how it was written down.
  std::vector<std::string> fingerprints(const std::vector<std::string>& parameter_names) const;

 private:
  int intern(const Node& node);
  double compute(Operator op, int index, double first, double second) const;

  std::vector<double>& own_table_data();

  std::vector<Lookup> tables_;
  std::map<int, RowData> rows_;
  /// Copies of a graph share it, until one of them adds a table.
  std::shared_ptr<std::vector<double>> table_data_ = std::make_shared<std::vector<double>>();
  std::vector<Node> nodes_;
  HashIndex known_;
};

}  // namespace neurvec::detail

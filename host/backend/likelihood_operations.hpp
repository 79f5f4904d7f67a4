// The operations that turn parameter sets into trajectories' inputs, and their saved frames into a
// likelihood.
//
// All work on one matrix of `values`, which has a column for each set. Its rows are the nodes of a graph, and
// the sums. A launch has several simulations of every set: that of `simulation` and `set` is its column
// `simulation * sets + set`.
#pragma once

#include <neurvec/host/expr/formulas.hpp>
#include <neurvec/kernels/matrix.hpp>

namespace neurvec::detail {

/// Some neighbouring entries of a table.
struct Entries {
  int first = 0;
  int end = 0;
};

/// A node of a graph, with rows in place of its own number and its operands'.
struct RowInstruction {
  Operator op;
  int index;
  int result;
  int first;
  int second;
  double value;
};

struct RowProgram {
  const RowInstruction* instructions;
  const double* tables;

  template <class Lanes>
  NEURVEC_HD void run(Entries entries, Matrix<double> values, const Lanes& lanes) const {
    using V = typename Lanes::Value;
    for (int i = entries.first; i < entries.end; ++i) {
      const RowInstruction& each = instructions[i];
      lanes.store(values[each.result],
                  each.op == Operator::constant
                      ? V(each.value)
                      : apply(each, lanes.load(values[each.first]), lanes.load(values[each.second])));
    }
  }

 private:
  /// What a likelihood seldom has goes lane by lane.
  template <class V>
  NEURVEC_HD V apply(const RowInstruction& each, const V& x, const V& y) const {
    if (each.op == Operator::multiply) return x * y;
    if (each.op == Operator::add) return x + y;
    if (each.op == Operator::subtract) return x - y;
    if (each.op == Operator::divide) return x / y;
    if (each.op == Operator::negate) return -x;
    if (each.op == Operator::log) return neurvec::log(x);
    if (each.op == Operator::finite_or_zero) return finite_or_zero(x);
    V result = x;
    for (int lane = 0; lane < Math<V>::width; ++lane)
      Math<V>::set_lane(result, lane, any_value(each, Math<V>::lane(x, lane), Math<V>::lane(y, lane)));
    return result;
  }

  NEURVEC_SELDOM double any_value(const RowInstruction& each, double x, double y) const {
    return value_of(each.op, tables + each.index, x, y);
  }
};

/// Works out the nodes that depend on the parameters alone.
struct RunRowProgram {
  using LaneType = double;
  static constexpr int registers = 1;
  Matrix<double> values;
  RowProgram program;
  Entries entries;

  NEURVEC_HD Extent extent() const { return {1, values.columns}; }
  template <class Lanes>
  NEURVEC_HD void operator()(Index /*row*/, const Lanes& lanes) const {
    program.run(entries, values, lanes);
  }
};

/// Fills the inputs of a launch. `sources` is [simulation][row of `out`], and holds rows of the values.
struct SpreadSets {
  /// A source that stands for the number of the column.
  static constexpr int column_number = -1;
  Matrix<double> out;
  Matrix<double> values;
  const int* sources;

  NEURVEC_HD Extent extent() const { return {out.rows * (out.columns / values.columns), values.columns}; }
  NEURVEC_HD void operator()(Index entry, Index set) const {
    const Index column = entry / out.rows * values.columns + set;
    out[entry % out.rows][column] =
        sources[entry] == column_number ? static_cast<double>(column) : values[sources[entry]][set];
  }
};

/// The chain rule, from the results of a reverse pass.
struct AddChainTerms {
  using LaneType = double;
  static constexpr int registers = 1;
  /// It adds the row `factor` of the values, times the row `adjoint` of one simulation, to their row `sum`.
  struct Term {
    int sum;
    int factor;
    int adjoint;
    int simulation;
  };
  Matrix<double> values;
  Matrix<double> adjoints;
  const Term* terms;
  Entries entries;
  /// The one that the adjoints start with.
  int first_simulation;

  NEURVEC_HD Extent extent() const { return {1, values.columns}; }
  template <class Lanes>
  NEURVEC_HD void operator()(Index /*row*/, const Lanes& lanes) const {
    for (int i = entries.first; i < entries.end; ++i) {
      const auto [sum, factor, adjoint, simulation] = terms[i];
      lanes.store(values[sum],
                  mul_add(lanes.load(values[factor]),
                          lanes.load(adjoints[adjoint] + (simulation - first_simulation) * values.columns),
                          lanes.load(values[sum])));
    }
  }
};

/// The matrix that stands in for the likelihood's Hessian.
enum class Curvature : unsigned char {
  none,
  /// Fisher's information, which with normal noise of a known size is the Gauss-Newton matrix.
  expected,
  /// The same near an optimum, and a better guide far from it: see `SumLikelihood::weights_of`.
  reweighted
};

/// The tables that SumLikelihood follows. A measurement m has the residual r = (mean - m) / noise, on the
/// scale of its observable. Less a constant, it adds r^2 / 2 + log(noise), or |r| + log(noise) for Laplace's
/// distribution.
struct LikelihoodTables {
  /// Rows with the derivatives of the mean and of log(noise), by something.
  struct Partials {
    int mean;
    int log_noise;
  };
  /// An output of the kernel that a series reads, and the row that it goes to.
  struct Reading {
    int output;
    int row;
    Partials by;
  };
  /// An estimated parameter that a series depends on: outright, and through any tangents of the outputs.
  /// Those start at the row `tangents` of a frame, which is 0 if there are none.
  struct Slope {
    int parameter;
    Partials by;
    int simulation;
    int tangents;
  };
  /// Its arguments are its time and the numbers in its row of the data, and go to the rows from
  /// `argument_row` on.
  struct Point {
    double value;
    int frame;
    int position;
    Entries arguments;
  };
  /// The measurements of one simulation that have the same formulas. Its slopes are in order of parameter.
  struct Series {
    int simulation;
    Entries instructions;
    Entries readings;
    Entries slopes;
    Entries points;
    int prediction;
    int mean;
    int log_noise;
    int inverse_noise;
    bool laplace;
  };

  RowProgram program;
  const Series* series;
  const Reading* readings;
  const Slope* slopes;
  const Point* points;
  const double* arguments;
  int argument_row;
  /// The rows of the sum, of its gradient, and of the lower triangle of its curvature; and two for each slope
  /// of a series, to work in.
  int sum_row;
  int gradient_row;
  int curvature_row;
  int scratch_row;
};

/// Adds some series to the sums. Each set's terms are added in the same order on any device.
struct SumLikelihood {
  using LaneType = double;
  static constexpr int registers = 1;
  using Tables = LikelihoodTables;
  Matrix<double> values;
  /// [frame][row][column], where a frame has `frame_rows`, from one simulation on.
  Matrix<double> frames;
  Index frame_rows;
  int first_simulation;
  Tables tables;
  Entries series;
  Curvature curvature = Curvature::none;
  /// Each may have no rows. The first gains the sum's derivatives by the outputs, as [frame][output][column].
  /// The second gets each point's prediction and log(noise), in the two rows from twice its position.
  Matrix<double> cotangents = {};
  Index outputs = 0;
  Matrix<double> predictions = {};

  NEURVEC_HD Extent extent() const { return {1, values.columns}; }
  template <class Lanes>
  NEURVEC_HD void operator()(Index /*row*/, const Lanes& lanes) const {
    for (int i = series.first; i < series.end; ++i) {
      const Tables::Series& own = tables.series[i];
      for (int point = own.points.first; point < own.points.end; ++point)
        add_point(own, tables.points[point], lanes);
    }
  }

 private:
  /// Of a point's term: its derivatives by the mean in units of the noise, and by log(noise).
  template <class V>
  struct Scores {
    V mean;
    V log_noise;
  };

  template <class Lanes>
  NEURVEC_HD void add_to(double* row, const typename Lanes::Value& term, const Lanes& lanes) const {
    lanes.store(row, lanes.load(row) + term);
  }

  NEURVEC_HD Index column_of(int simulation) const {
    return (simulation - first_simulation) * values.columns;
  }
  NEURVEC_HD const double* saved(int simulation, int frame, int row) const {
    return frames[frame * frame_rows + row] + column_of(simulation);
  }

  template <class Lanes>
  NEURVEC_HD void add_point(const Tables::Series& own, const Tables::Point& point, const Lanes& lanes) const {
    using V = typename Lanes::Value;
    for (int i = own.readings.first; i < own.readings.end; ++i)
      lanes.store(values[tables.readings[i].row],
                  lanes.load(saved(own.simulation, point.frame, tables.readings[i].output)));
    for (int i = point.arguments.first; i < point.arguments.end; ++i)
      lanes.store(values[tables.argument_row + i - point.arguments.first], V(tables.arguments[i]));
    tables.program.run(own.instructions, values, lanes);

    const V inverse_noise = lanes.load(values[own.inverse_noise]);
    const V log_noise = lanes.load(values[own.log_noise]);
    const V residual = (lanes.load(values[own.mean]) - V(point.value)) * inverse_noise;
    const V score = own.laplace ? sign_of(residual) : residual;
    const V size = score * residual;
    add_to(values[tables.sum_row], mul_add(size, V(own.laplace ? 1.0 : 0.5), log_noise), lanes);
    if (predictions.rows > 0) {
      lanes.store(predictions[2 * Index{point.position}], lanes.load(values[own.prediction]));
      lanes.store(predictions[2 * Index{point.position} + 1], log_noise);
    }
    const Scores<V> scores = {score, V(1.0) - size};
    for (int i = own.readings.first; cotangents.rows > 0 && i < own.readings.end; ++i) {
      const Tables::Reading& reading = tables.readings[i];
      add_to(cotangents[point.frame * outputs + reading.output] + column_of(own.simulation),
             mul_add(score * inverse_noise, lanes.load(values[reading.by.mean]),
                     scores.log_noise * lanes.load(values[reading.by.log_noise])),
             lanes);
    }
    add_gradient(own, point.frame, scores, inverse_noise, lanes);
    if (curvature != Curvature::none) add_curvature(own, weights_of(own.laplace, size), lanes);
  }

  /// Leaves each slope's derivatives of the scaled mean and of log(noise) in the scratch rows.
  template <class Lanes, class V>
  NEURVEC_HD void add_gradient(const Tables::Series& own, int frame, const Scores<V>& scores,
                               const V& inverse_noise, const Lanes& lanes) const {
    for (int k = own.slopes.first; k < own.slopes.end; ++k) {
      const Tables::Slope& slope = tables.slopes[k];
      V mean = lanes.load(values[slope.by.mean]);
      V log_noise = lanes.load(values[slope.by.log_noise]);
      for (int i = own.readings.first; slope.tangents > 0 && i < own.readings.end; ++i) {
        const Tables::Reading& reading = tables.readings[i];
        const V tangent = lanes.load(saved(slope.simulation, frame, slope.tangents + reading.output));
        mean = mul_add(lanes.load(values[reading.by.mean]), tangent, mean);
        log_noise = mul_add(lanes.load(values[reading.by.log_noise]), tangent, log_noise);
      }
      mean = mean * inverse_noise;
      lanes.store(values[tables.scratch_row + 2 * (k - own.slopes.first)], mean);
      lanes.store(values[tables.scratch_row + 2 * (k - own.slopes.first) + 1], log_noise);
      add_to(values[tables.gradient_row + slope.parameter],
             mul_add(scores.mean, mean, scores.log_noise * log_noise), lanes);
    }
  }

  /// A term's second derivatives by the two, where `size` is r^2 or |r|. Reweighted, that by log(noise) is
  /// the mean of the expected and the observed one, so that a step changes it by at most 1; and |r| is
  /// bounded by the parabola that touches it.
  template <class V>
  NEURVEC_HD Scores<V> weights_of(bool laplace, const V& size) const {
    if (curvature == Curvature::expected) return {V(1.0), V(laplace ? 1.0 : 2.0)};
    if (!laplace) return {V(1.0), V(1.0) + size};
    return {V(1.0) / raise_to(size, V(1e-3)), V(0.5) * (V(1.0) + size)};
  }

  template <class Lanes, class V>
  NEURVEC_HD void add_curvature(const Tables::Series& own, const Scores<V>& weights,
                                const Lanes& lanes) const {
    const Tables::Slope* const slopes = tables.slopes + own.slopes.first;
    const Matrix<double> scratch = values.row_range(tables.scratch_row, 0);
    for (Index k = 0; k < own.slopes.end - own.slopes.first; ++k) {
      const V mean = weights.mean * lanes.load(scratch[2 * k]);
      const V log_noise = weights.log_noise * lanes.load(scratch[2 * k + 1]);
      const Index row = tables.curvature_row + Index{slopes[k].parameter} * (slopes[k].parameter + 1) / 2;
      for (Index l = 0; l <= k; ++l) {
        double* const entry = values[row + slopes[l].parameter];
        lanes.store(entry, mul_add(mean, lanes.load(scratch[2 * l]),
                                   mul_add(log_noise, lanes.load(scratch[2 * l + 1]), lanes.load(entry))));
      }
    }
  }
};

}  // namespace neurvec::detail

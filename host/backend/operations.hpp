// The element-wise operations of the jobs in host/, written once for both back ends. kernels/matrix.hpp says
// how a back end calls them.
#pragma once

#include <neurvec/kernels/matrix.hpp>

namespace neurvec::detail {

/// Frames [frame][state][trajectory] to the files' order, [frame][trajectory][state].
template <class Real>
struct Interleave {
  Real* out;
  Matrix<Real> frames;
  Index states;

  NEURVEC_HD Extent extent() const { return {frames.rows / states, frames.columns}; }
  NEURVEC_HD void operator()(Index frame, Index column) const {
    Real* const to = out + (frame * frames.columns + column) * states;
    for (Index state = 0; state < states; ++state) to[state] = frames[frame * states + state][column];
  }
};

/// out = a * first + b * second + constant. `out` may be either operand.
template <class Real>
struct Combine {
  using LaneType = Real;
  Matrix<Real> out;
  Real a;
  Matrix<Real> first;
  Real b;
  Matrix<Real> second;
  Real constant = 0;

  NEURVEC_HD Extent extent() const { return extent_of(out); }
  template <class Lanes>
  NEURVEC_HD void operator()(Index row, const Lanes& lanes) const {
    lanes.store(out[row], a * lanes.load(first[row]) + (b * lanes.load(second[row]) + constant));
  }
};

/// The gate of nn/activation.hpp, for states in memory.
template <class Real, class Lanes>
NEURVEC_HD typename Lanes::Value gate_between(Matrix<Real> before, Matrix<Real> after, const Lanes& lanes) {
  typename Lanes::Value squares(0);
  for (Index row = 0; row < after.rows; ++row) {
    const auto change = lanes.load(after[row]) - lanes.load(before[row]);
    squares = mul_add(change, change, squares);
  }
  return neurvec::sqrt(squares);
}

/// On the GEMM route, adds a network's standardised `output` to the states `u` that a plain step made of
/// `inputs`.
template <class Real>
struct AddCorrection {
  using LaneType = Real;
  Matrix<Real> u;
  Matrix<Real> inputs;
  Matrix<Real> output;
  const Real* output_mean;
  const Real* output_scale;
  bool gate;

  NEURVEC_HD Extent extent() const { return {1, u.columns}; }
  template <class Lanes>
  NEURVEC_HD void operator()(Index /*row*/, const Lanes& lanes) const {
    using V = typename Lanes::Value;
    const V factor = gate ? gate_between(inputs, u, lanes) : V(1);
    for (Index row = 0; row < u.rows; ++row) {
      lanes.store(u[row], lanes.load(u[row]) +
                              factor * (output_scale[row] * lanes.load(output[row]) + output_mean[row]));
    }
  }
};

/// Raises `excursion` to how far the inputs lie from the middle of the training range.
template <class Real>
struct MarkExcursions {
  using LaneType = Real;
  static constexpr int registers = 2;
  Real* excursion;
  Matrix<Real> inputs;
  const Real* center;
  const Real* inverse_reach;

  NEURVEC_HD Extent extent() const { return {1, inputs.columns}; }
  template <class Lanes>
  NEURVEC_HD void operator()(Index /*row*/, const Lanes& lanes) const {
    auto farthest = lanes.load(excursion);
    for (Index row = 0; row < inputs.rows; ++row) {
      farthest =
          raise_to(farthest, neurvec::fabs((lanes.load(inputs[row]) - center[row]) * inverse_reach[row]));
    }
    lanes.store(excursion, farthest);
  }
};

/// Writes `step` to `failed_step` for the trajectories that are not finite in `u`, and were not marked
/// before.
template <class Real>
struct MarkFailures {
  using LaneType = Real;
  static constexpr int registers = 2;
  Matrix<Real> u;
  /// Starts at 0; stays 0 until the trajectory fails.
  Real* probe;
  Index* failed_step;
  Index step;

  NEURVEC_HD Extent extent() const { return {1, u.columns}; }
  template <class Lanes>
  NEURVEC_HD void operator()(Index /*row*/, const Lanes& lanes) const {
    using V = typename Lanes::Value;
    const V before = lanes.load(probe);
    V after = before;
    for (Index row = 0; row < u.rows; ++row) after = mul_add(lanes.load(u[row]), V(0), after);
    lanes.store(probe, after);
    if (step == 1) lanes.fill(failed_step, ~LaneMask{0}, 0);
    lanes.fill(failed_step, lanes.nonzero(after) & ~lanes.nonzero(before), step);
  }
};

/// Chooses pairs of consecutive frames, spread evenly along each trajectory from a random offset. Column
/// `trajectory * per_trajectory + j` of `pairs` gets the inputs of pair j, then the states one step later.
struct PickPairs {
  Matrix<double> pairs;
  /// [frame][state][trajectory].
  Matrix<double> frames;
  /// [input][trajectory] at the first frame.
  Matrix<double> inputs;
  /// One number in [0, 1) for each trajectory.
  const double* offsets;
  Index states;
  Index per_trajectory;
  /// The step, if the last input is time; else 0.
  double time_step;
  /// Whether the equations are the same at every state, so that a rotated pair is a pair too.
  bool rotate;
  /// Whether pair 0 is always the first step.
  bool from_start = false;

  NEURVEC_HD Extent extent() const { return {1, pairs.columns}; }
  NEURVEC_HD void operator()(Index /*row*/, Index column) const {
    const Index trajectory = column / per_trajectory;
    const Index available = frames.rows / states - 1;
    const Index offset =
        smaller(static_cast<Index>(offsets[trajectory] * static_cast<double>(available)), available - 1);
    const Index pair = column % per_trajectory;
    const Index frame = from_start && pair == 0 ? 0 : (pair * available + offset) / per_trajectory;
    const Index rotation = rotate ? static_cast<Index>(offsets[trajectory] * 1e6) + 29 * frame : 0;
    for (Index state = 0; state < states; ++state) {
      const Index from = frame * states + (state + rotation) % states;
      pairs[state][column] = frames[from][trajectory];
      pairs[inputs.rows + state][column] = frames[from + states][trajectory];
    }
    for (Index row = states; row < inputs.rows; ++row) pairs[row][column] = inputs[row][trajectory];
    if (time_step != 0) pairs[inputs.rows - 1][column] += static_cast<double>(frame) * time_step;
  }
};

/// Replaces `coarse`, the plain step from `inputs`, with what a corrector should output to reach `accurate`.
struct FormTarget {
  using LaneType = double;
  Matrix<double> coarse;
  Matrix<double> inputs;
  Matrix<double> accurate;
  bool gate;

  NEURVEC_HD Extent extent() const { return {1, coarse.columns}; }
  template <class Lanes>
  NEURVEC_HD void operator()(Index /*row*/, const Lanes& lanes) const {
    using V = typename Lanes::Value;
    const V length = gate ? gate_between(inputs, coarse, lanes) : V(1);
    const V factor = Math<V>::choose_if_less(V(0), length, V(1) / length, V(0));
    for (Index row = 0; row < coarse.rows; ++row) {
      lanes.store(coarse[row], (lanes.load(accurate[row]) - lanes.load(coarse[row])) * factor);
    }
  }
};

/// The least and the greatest finite value of each row, by slots: a slot takes one column in each round.
template <class Real>
struct FindExtremes {
  using LaneType = Real;
  static constexpr Index results = 4;
  /// [row][result][slot]: the least and its round, and the greatest and its round.
  Matrix<Real> found;
  Matrix<Real> values;

  /// The last round may overlap the one before.
  NEURVEC_HD Index first_column(Index round) const {
    return smaller(round * found.columns, values.columns - found.columns);
  }

  NEURVEC_HD Extent extent() const { return {values.rows, found.columns}; }
  template <class Lanes>
  NEURVEC_HD void operator()(Index row, const Lanes& lanes) const {
    using V = typename Lanes::Value;
    V highest = V(-Limits<Real>::largest) * V(2);
    V lowest = -highest;
    V highest_round(0);
    V lowest_round(0);
    V now(0);
    for (Index round = 0; round * found.columns < values.columns; ++round, now += V(1)) {
      const V read = lanes.load(values[row] + first_column(round));
      const V value = mul_add(read, V(0), read);
      lowest_round = Math<V>::choose_if_less(value, lowest, now, lowest_round);
      highest_round = Math<V>::choose_if_less(highest, value, now, highest_round);
      lowest = lower_to(lowest, value);
      highest = raise_to(highest, value);
    }
    lanes.store(found[results * row], lowest);
    lanes.store(found[results * row + 1], lowest_round);
    lanes.store(found[results * row + 2], highest);
    lanes.store(found[results * row + 3], highest_round);
  }
};

/// Counts each value in bin b of its row, where b is the number of that row's ascending `edges` at or below
/// it.
template <class Real>
struct CountBins {
  Matrix<unsigned long long> counts;
  Matrix<double> edges;
  Matrix<Real> values;
  /// Columns where this is not 0 are not counted, and nor is a NaN.
  const Index* left_out;

  /// A search waits on each of its loads, so a call makes several side by side.
  static constexpr int searches = 8;

  NEURVEC_HD Extent extent() const { return {values.rows, (values.columns + searches - 1) / searches}; }
  NEURVEC_HD void operator()(Index row, Index first) const {
    const Index gap = extent().columns;
    Vec<double, searches> value;
    Vec<Index, searches> bin{};
    for (int i = 0; i < searches; ++i) value[i] = values[row][smaller(first + i * gap, values.columns - 1)];
    for (Index left = edges.columns; left > 1; left -= left / 2) {
      NEURVEC_UNROLL(searches)
      for (int i = 0; i < searches; ++i)
        bin[i] += edges[row][bin[i] + left / 2 - 1] <= value[i] ? left / 2 : 0;
    }
    for (int i = 0; i < searches && first + i * gap < values.columns; ++i) {
      if (neurvec::fabs(value[i]) >= 0 && (left_out == nullptr || left_out[first + i * gap] == 0))
        count(row, bin[i] + (edges[row][bin[i]] <= value[i] ? 1 : 0));
    }
  }

  NEURVEC_HD void count(Index row, Index bin) const {
#if defined(__CUDA_ARCH__)
    atomicAdd(counts[row] + bin, 1ULL);
#else
    ++counts[row][bin];  // the CPU runs an operation on one thread
#endif
  }
};

}  // namespace neurvec::detail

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

/// Keeps each trajectory's first failure in `earliest`, counted from the start of the run. `latest` has those
/// of a launch, which began after `done` steps. In both, 0 stands for none.
struct KeepFirstFailures {
  Matrix<Index> earliest;
  const Index* latest;
  Index done;

  NEURVEC_HD Extent extent() const { return extent_of(earliest); }
  NEURVEC_HD void operator()(Index row, Index column) const {
    if (latest[column] != 0 && earliest[row][column] == 0) earliest[row][column] = done + latest[column];
  }
};

/// Marks the trajectories that MarkExcursions has found outside the training range.
template <class Real>
struct MarkOutside {
  Index* marks;
  Matrix<Real> excursion;

  NEURVEC_HD Extent extent() const { return extent_of(excursion); }
  NEURVEC_HD void operator()(Index row, Index column) const {
    marks[column] = excursion[row][column] <= 1 ? 0 : 1;
  }
};

/// Sets `places[listed[i]]` to `first + i`. That marks what is listed, or inverts a permutation.
struct NotePlaces {
  Index* places;
  Matrix<Index> listed;
  Index first;

  NEURVEC_HD Extent extent() const { return extent_of(listed); }
  NEURVEC_HD void operator()(Index row, Index column) const { places[listed[row][column]] = first + column; }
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

}  // namespace neurvec::detail

// The element-wise operations of training and inference, written once for CUDA threads and SIMD packs.
// kernels/matrix.hpp says how a back end calls them.
#pragma once

#include <neurvec/kernels/matrix.hpp>
#include <neurvec/nn/activation.hpp>

namespace neurvec::detail {

template <class Real>
struct Fill {
  Matrix<Real> out;
  Real value;

  NEURVEC_HD Extent extent() const { return extent_of(out); }
  NEURVEC_HD void operator()(Index row, Index column) const { out[row][column] = value; }
};

/// Copies `in`, or its columns `picked`, and converts the precision.
template <class To, class From>
struct Gather {
  Matrix<To> out;
  Matrix<From> in;
  const Index* picked = nullptr;

  NEURVEC_HD Extent extent() const { return extent_of(out); }
  NEURVEC_HD void operator()(Index row, Index column) const {
    out[row][column] = static_cast<To>(in[row][picked != nullptr ? picked[column] : column]);
  }
};

/// out = (in - mean) * inverse_scale, by row. `out` may be `in`.
template <class Real>
struct Standardise {
  using LaneType = Real;
  Matrix<Real> out;
  Matrix<Real> in;
  const Real* mean;
  const Real* inverse_scale;

  NEURVEC_HD Extent extent() const { return extent_of(out); }
  template <class Lanes>
  NEURVEC_HD void operator()(Index row, const Lanes& lanes) const {
    lanes.store(out[row], (lanes.load(in[row]) - mean[row]) * inverse_scale[row]);
  }
};

template <class Real>
struct Activate {
  using LaneType = Real;
  Matrix<Real> out;
  Matrix<Real> sums;
  Activation activation;
  const Real* rational;

  NEURVEC_HD Extent extent() const { return extent_of(out); }
  template <class Lanes>
  NEURVEC_HD void operator()(Index row, const Lanes& lanes) const {
    lanes.store(out[row], activate(activation, rational, lanes.load(sums[row])));
  }
};

/// Turns the gradient by a layer's activations into that by its sums, in place, and adds the gradient by the
/// rational's coefficients to `totals`.
template <class Real>
struct ActivateBackward {
  using LaneType = Real;
  static constexpr int sum_count = rational_size;
  Matrix<Real> gradient;
  Matrix<Real> sums;
  Activation activation;
  const Real* rational;
  Real* totals;

  NEURVEC_HD Extent extent() const { return extent_of(gradient); }
  template <class Lanes, class V>
  NEURVEC_HD void operator()(Index row, const Lanes& lanes, Vec<V, sum_count>& partial) const {
    lanes.store(gradient[row], activate_backward(activation, rational, lanes.load(sums[row]),
                                                 lanes.load(gradient[row]), partial));
  }
};

/// Replaces `output` with `scale * (output - target)`, and adds the squared differences to `totals`.
template <class Real>
struct SquaredError {
  using LaneType = Real;
  static constexpr int sum_count = 1;
  Matrix<Real> output;
  Matrix<Real> target;
  Real scale;
  double* totals;

  NEURVEC_HD Extent extent() const { return extent_of(output); }
  template <class Lanes, class V>
  NEURVEC_HD void operator()(Index row, const Lanes& lanes, Vec<V, sum_count>& partial) const {
    const V difference = lanes.load(output[row]) - lanes.load(target[row]);
    partial[0] = mul_add(difference, difference, partial[0]);
    lanes.store(output[row], scale * difference);
  }
};

/// One Adam update from the sum of the rows of `gradients`, which it clears for the next batch.
template <class Real>
struct AdamUpdate {
  using LaneType = Real;
  static constexpr double mean_decay = 0.9;
  static constexpr double square_decay = 0.999;
  static constexpr double epsilon = 1e-8;

  Matrix<Real> gradients;
  Real* parameters;
  Real* mean;
  Real* square;
  /// The learning rate over (1 - mean_decay^t), and then 1 / (1 - square_decay^t). They lie in device memory,
  /// so that one recording serves any t.
  const Real* factors;

  NEURVEC_HD Extent extent() const { return {1, gradients.columns}; }
  template <class Lanes>
  NEURVEC_HD void operator()(Index /*row*/, const Lanes& lanes) const {
    using V = typename Lanes::Value;
    V gradient(0);
    for (Index part = 0; part < gradients.rows; ++part) {
      gradient += lanes.load(gradients[part]);
      lanes.store(gradients[part], V(0));
    }
    const V new_mean = Real(mean_decay) * lanes.load(mean) + Real(1 - mean_decay) * gradient;
    const V new_square =
        Real(square_decay) * lanes.load(square) + Real(1 - square_decay) * gradient * gradient;
    lanes.store(mean, new_mean);
    lanes.store(square, new_square);
    lanes.store(parameters,
                lanes.load(parameters) -
                    factors[0] * new_mean / (neurvec::sqrt(new_square * factors[1]) + Real(epsilon)));
  }
};

/// `rationals` has a row of coefficients for each hidden layer.
template <class Real>
struct KeepPoleFree {
  Matrix<Real> rationals;

  NEURVEC_HD Extent extent() const { return {rationals.rows, 1}; }
  NEURVEC_HD void operator()(Index row, Index /*column*/) const {
    remove_real_roots(rationals[row] + numerator_size);
  }
};

/// The derivative of each hidden unit by each of its weights: row (unit, input) is slope[unit] *
/// inputs[input].
struct UnitJacobian {
  using LaneType = double;
  Matrix<double> out;
  Matrix<double> sums;
  Matrix<double> inputs;
  Activation activation;
  const double* rational;

  NEURVEC_HD Extent extent() const { return extent_of(sums); }
  template <class Lanes>
  NEURVEC_HD void operator()(Index unit, const Lanes& lanes) const {
    using V = typename Lanes::Value;
    Vec<V, rational_size> unused{};
    const V slope = activate_backward(activation, rational, lanes.load(sums[unit]), V(1), unused);
    for (Index input = 0; input < inputs.rows; ++input) {
      lanes.store(out[unit * inputs.rows + input], slope * lanes.load(inputs[input]));
    }
  }
};

}  // namespace neurvec::detail

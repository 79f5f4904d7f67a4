// The forward and backward passes of a multilayer perceptron, as GEMMs over a tile of samples.
#pragma once

#include <utility>
#include <vector>

#include <neurvec/nn/detail/buffer.hpp>
#include <neurvec/nn/detail/network.hpp>

namespace neurvec::detail {

/// The work space of one worker. Every layer's input has a row of ones on top, which meets the bias.
template <class Real>
class Mlp {
 public:
  Mlp(Compute& compute, Shape shape, Index capacity)
      : compute_(compute), shape_(std::move(shape)), output_(compute, shape_.outputs, capacity) {
    inputs_.push_back(filled<Real>(compute, 1 + shape_.features(), capacity, 1));
    for (int layer = 0; layer < shape_.depth(); ++layer) {
      sums_.emplace_back(compute, shape_.rows(layer), capacity);
      inputs_.push_back(filled<Real>(compute, shape_.columns(layer + 1), capacity, 1));
    }
  }

  /// As in a Product, from now on.
  void allow_tf32(bool allowed) { tf32_ = allowed; }

  /// Where the caller puts the standardised features of `count` samples.
  Matrix<Real> features(Index count) const {
    return inputs_[0].first_columns(count).row_range(1, shape_.features());
  }
  Matrix<Real> input_of(int layer, Index count) const {
    return inputs_[layer].first_columns(count).row_range(0, shape_.columns(layer));
  }
  Matrix<Real> sums_of(int layer, Index count) const { return sums_[layer].first_columns(count); }
  Matrix<Real> output(Index count) const { return output_.first_columns(count); }

  /// Runs the hidden layers, and returns the output layer's input.
  Matrix<Real> forward_hidden(Real* parameters, Index count) const {
    const int depth = shape_.depth();
    for (int layer = 0; layer < depth; ++layer) {
      multiply(Product<Real>{sums_of(layer, count), shape_.layer(parameters, layer), input_of(layer, count)});
      compute_.run(Activate<Real>{activations_of(layer, count), sums_of(layer, count), shape_.activation,
                                  shape_.rationals(parameters)[layer]});
    }
    if (depth > 0)
      copy(compute_, input_of(depth, count).row_range(1 + shape_.last_width(), shape_.skip), features(count));
    return input_of(depth, count);
  }

  Matrix<Real> forward(Real* parameters, Index count) const {
    multiply(Product<Real>{output(count), shape_.layer(parameters, shape_.depth()),
                           forward_hidden(parameters, count)});
    return output(count);
  }

  /// Adds to `gradients`, given that the caller has replaced the result of `forward` with the gradient by it.
  /// A layer's activations are overwritten with their own gradient once the layer above has used them.
  void backward(Real* parameters, Real* gradients, Index count) const {
    Matrix<Real> upstream = output(count);
    for (int layer = shape_.depth();; --layer) {
      multiply(Product<Real>{.out = shape_.layer(gradients, layer),
                             .left = upstream,
                             .right = input_of(layer, count),
                             .transposed = Transposed::right,
                             .keep = 1});
      if (layer == 0) return;
      const int below = layer - 1;
      const Matrix<Real> downstream = activations_of(below, count);
      multiply(Product<Real>{downstream, shape_.layer(parameters, layer).column_range(1, downstream.rows),
                             upstream, Transposed::left});
      compute_.run(ActivateBackward<Real>{.gradient = downstream,
                                          .sums = sums_of(below, count),
                                          .activation = shape_.activation,
                                          .rational = shape_.rationals(parameters)[below],
                                          .totals = shape_.rationals(gradients)[below]});
      upstream = downstream;
    }
  }

 private:
  void multiply(Product<Real> product) const {
    product.tf32 = tf32_;
    compute_.multiply(product);
  }

  Matrix<Real> activations_of(int layer, Index count) const {
    return input_of(layer + 1, count).row_range(1, shape_.rows(layer));
  }

  Compute& compute_;
  Shape shape_;
  std::vector<Buffer<Real>> inputs_;
  std::vector<Buffer<Real>> sums_;
  Buffer<Real> output_;
  bool tf32_ = false;
};

}  // namespace neurvec::detail

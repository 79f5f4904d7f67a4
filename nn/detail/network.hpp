// A network's shape and its float64 parameters, on the host.
#pragma once

#include <vector>

#include <neurvec/kernels/matrix.hpp>
#include <neurvec/nn/activation.hpp>

namespace neurvec::detail {

/// A network reads `features()` rows: its inputs, then any stage derivatives, which only the skip uses.
///
/// Its parameters are one array. Each layer is a matrix with a row per unit and the bias as its first column;
/// the last layer has the skip as further columns. The rational coefficients of each hidden layer follow.
struct Shape {
  int inputs = 0;
  std::vector<int> hidden;
  int outputs = 0;
  /// The leading features that feed the output directly: 0, `inputs`, or more.
  int skip = 0;
  Activation activation = Activation::rational;

  bool operator==(const Shape&) const = default;

  int depth() const { return static_cast<int>(hidden.size()); }
  int features() const { return skip > inputs ? skip : inputs; }
  int last_width() const { return hidden.empty() ? 0 : hidden.back(); }
  /// Layers run from 0 to `depth()`, which is the output layer.
  int rows(int layer) const { return layer < depth() ? hidden[layer] : outputs; }
  int columns(int layer) const {
    if (layer == depth()) return 1 + last_width() + skip;
    return 1 + (layer == 0 ? inputs : hidden[layer - 1]);
  }
  Index offset(int layer) const {
    Index total = 0;
    for (int earlier = 0; earlier < layer; ++earlier) total += Index{rows(earlier)} * columns(earlier);
    return total;
  }
  Index parameter_count() const { return offset(depth() + 1) + Index{depth()} * rational_size; }

  template <class Real>
  Matrix<Real> layer(Real* parameters, int index) const {
    return dense(parameters + offset(index), rows(index), columns(index));
  }
  template <class Real>
  Matrix<Real> rationals(Real* parameters) const {
    return dense(parameters + offset(depth() + 1), depth(), rational_size);
  }
};

/// Standardised = (value - mean) / scale. A constant has scale 0, and is standardised to 0.
struct Scaling {
  std::vector<double> mean;
  std::vector<double> scale;

  std::vector<double> inverse_scale() const;
};

/// A sparse linear map from a step's raw inputs to its correction, with a row for each state.
struct Band {
  /// Where each row's terms start, and then their number; each term's input, nearest first, and its weight.
  std::vector<int> starts = {};
  std::vector<int> inputs = {};
  std::vector<double> weights = {};
  std::vector<double> biases = {};
  /// Whether it holds the scheme's increment too, so that the scheme need not run.
  bool whole_step = false;

  bool given() const { return !starts.empty(); }
};

struct Network {
  Shape shape;
  std::vector<double> parameters;
  Scaling features;
  Scaling outputs;
  /// Whether the output is multiplied by the length of the scheme's increment.
  bool gate = false;
  /// The training range of each input.
  std::vector<double> lowest;
  std::vector<double> highest;
  /// It is added before the layers' output, and is not gated.
  Band band = {};
  /// Whether a periodic grid is turned to one position for each step.
  bool align = false;

  /// False for a band alone.
  bool has_layers() const { return shape.depth() > 0 || shape.skip > 0; }
};

/// Makes the training range include the other network's.
void widen_range(Network& network, const Network& other);

/// The paper's start: weights uniform within 1 / sqrt(fan-in), a rational close to ReLU, and no skip.
std::vector<double> initial_parameters(const Shape& shape, unsigned long long seed);

/// A start for Levenberg-Marquardt: small first-layer weights, which keep every unit smooth over the data.
std::vector<double> smooth_parameters(const Shape& shape, unsigned long long seed);

/// Gives `network` other scalings, and changes its parameters so that it computes the same function.
void rescale(Network& network, const Scaling& features, const Scaling& outputs);

/// Adds units to a network of one hidden layer, without changing its function.
void widen(Network& network, int width, unsigned long long seed);

}  // namespace neurvec::detail

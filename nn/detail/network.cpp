#include <algorithm>
#include <array>
#include <cmath>

#include <neurvec/kernels/cpu/philox.hpp>
#include <neurvec/nn/detail/network.hpp>

namespace neurvec::detail {
namespace {

constexpr std::array<double, rational_size> initial_rational = {0.0218, 0.5, 1.5957, 1.1915, 1, 0, 2.383};

void draw_weights(Matrix<double> weights, const Distribution& distribution, CpuPhilox& generator) {
  for (Index row = 0; row < weights.rows; ++row) {
    for (Index column = 0; column < weights.columns; ++column)
      weights[row][column] = distribution.draw(generator, 0, 1);
  }
}

/// Columns from `first` on read features standardised by `from`; makes them read those standardised by `to`.
void rescale_columns(Matrix<double> layer, Index first, const Scaling& from, const Scaling& to) {
  const std::vector<double> inverse = from.inverse_scale();
  for (Index row = 0; row < layer.rows; ++row) {
    for (Index feature = 0; first + feature < layer.columns; ++feature) {
      const double raw = layer[row][first + feature] * inverse[feature];
      layer[row][0] += raw * (to.mean[feature] - from.mean[feature]);
      layer[row][first + feature] = raw * to.scale[feature];
    }
  }
}

}  // namespace

std::vector<double> Scaling::inverse_scale() const {
  std::vector<double> inverse(scale.size());
  std::transform(scale.begin(), scale.end(), inverse.begin(),
                 [](double value) { return value > 0 ? 1 / value : 0; });
  return inverse;
}

std::vector<double> initial_parameters(const Shape& shape, unsigned long long seed) {
  std::vector<double> parameters(shape.parameter_count());
  CpuPhilox generator({.seed = seed, .stream = Stream::weights, .index = 0});
  for (int layer = 0; layer <= shape.depth() && shape.depth() > 0; ++layer) {
    const int fan_in = layer == 0 ? shape.inputs : shape.hidden[layer - 1];
    const double bound = 1 / std::sqrt(fan_in);
    draw_weights(shape.layer(parameters.data(), layer).column_range(0, 1 + fan_in),
                 Distribution::uniform(-bound, bound), generator);
  }
  for (int layer = 0; layer < shape.depth(); ++layer) {
    std::copy(initial_rational.begin(), initial_rational.end(), shape.rationals(parameters.data())[layer]);
  }
  return parameters;
}

std::vector<double> smooth_parameters(const Shape& shape, unsigned long long seed) {
  std::vector<double> parameters = initial_parameters(shape, seed);
  if (shape.depth() == 0) return parameters;
  CpuPhilox generator({.seed = seed, .stream = Stream::weights, .index = 1});
  const Matrix<double> first = shape.layer(parameters.data(), 0);
  draw_weights(first.column_range(0, 1), Distribution::normal(0, 0.5), generator);
  draw_weights(first.column_range(1, shape.inputs), Distribution::normal(0, 0.15), generator);
  return parameters;
}

void rescale(Network& network, const Scaling& features, const Scaling& outputs) {
  const Shape& shape = network.shape;
  const Matrix<double> last = shape.layer(network.parameters.data(), shape.depth());
  if (shape.depth() > 0)
    rescale_columns(shape.layer(network.parameters.data(), 0), 1, network.features, features);
  rescale_columns(last, 1 + shape.last_width(), network.features, features);
  const std::vector<double> inverse = outputs.inverse_scale();
  for (Index row = 0; row < last.rows; ++row) {
    for (Index column = 0; column < last.columns; ++column)
      last[row][column] *= network.outputs.scale[row] * inverse[row];
    last[row][0] += (network.outputs.mean[row] - outputs.mean[row]) * inverse[row];
  }
  network.features = features;
  network.outputs = outputs;
}

void widen_range(Network& network, const Network& other) {
  for (int i = 0; i < network.shape.inputs; ++i) {
    network.lowest[i] = std::min(network.lowest[i], other.lowest[i]);
    network.highest[i] = std::max(network.highest[i], other.highest[i]);
  }
}

void widen(Network& network, int width, unsigned long long seed) {
  const Shape& old = network.shape;
  Shape shape = old;
  shape.hidden = {width};
  // Another seed, or the new units would repeat the start of old ones.
  std::vector<double> parameters = smooth_parameters(shape, ~seed);
  const double* const from = network.parameters.data();
  std::copy_n(from, old.offset(1), parameters.data());
  for (int output = 0; output < shape.outputs; ++output) {
    const double* const old_row = old.layer(from, 1)[output];
    double* next = std::copy_n(old_row, 1 + old.last_width(), shape.layer(parameters.data(), 1)[output]);
    next = std::fill_n(next, width - old.last_width(), 0.0);
    std::copy_n(old_row + 1 + old.last_width(), old.skip, next);
  }
  std::copy_n(old.rationals(from).data, rational_size, shape.rationals(parameters.data()).data);
  network.shape = shape;
  network.parameters = parameters;
}

}  // namespace neurvec::detail

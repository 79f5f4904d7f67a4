#include <algorithm>
#include <cmath>

#include <neurvec/nn/detail/buffer.hpp>
#include <neurvec/nn/detail/fold.hpp>

namespace neurvec::detail {
namespace {

/// An activation as a line plus a curve: line_slope z + line_intercept + height f((z - shift) / spread).
struct Decomposition {
  double line_slope = 0;
  double line_intercept = 0;
  double height = 1;
  double shift = 0;
  double spread = 1;
  /// Of the rational's curve, (slope z + intercept) / (z^2 + 1).
  double slope = 0;
  double intercept = 1;
};

Decomposition decompose_rational(const double* top, const double* bottom) {
  Decomposition parts;
  parts.line_slope = top[3] / bottom[2];
  parts.line_intercept = (top[2] - parts.line_slope * bottom[1]) / bottom[2];
  const double left_linear = top[1] - parts.line_slope * bottom[0] - parts.line_intercept * bottom[1];
  const double left_constant = top[0] - parts.line_intercept * bottom[0];
  parts.shift = -bottom[1] / (2 * bottom[2]);
  parts.spread = std::sqrt(bottom[0] / bottom[2] - parts.shift * parts.shift);
  parts.height = 1 / (bottom[2] * parts.spread * parts.spread);
  parts.slope = left_linear * parts.spread;
  parts.intercept = left_linear * parts.shift + left_constant;
  if (parts.slope == 0) {  // as for the initial rational; the kernel has a shorter loop for 1 / (z^2 + 1)
    parts.height *= parts.intercept;
    parts.intercept = 1;
  }
  return parts;
}

Decomposition decompose(const Network& network) {
  const Shape& shape = network.shape;
  if (shape.depth() == 0) return {};
  if (shape.activation == Activation::identity) return {.line_slope = 1};
  if (shape.activation != Activation::rational) return {};
  const double* const rational = shape.rationals(network.parameters.data()).data;
  return decompose_rational(rational, rational + numerator_size);
}

template <class Real>
Corrector<Real> corrector_shape(const Network& network) {
  const Shape& shape = network.shape;
  Corrector<Real> corrector;
  corrector.inputs = shape.inputs;
  corrector.states = shape.outputs;
  corrector.stages = (shape.features() - shape.inputs) / shape.outputs;
  corrector.width = shape.activation == Activation::identity ? 0 : (shape.last_width() + 1) / 2 * 2;
  corrector.activation = shape.activation;
  corrector.gate = network.gate;
  return corrector;
}

}  // namespace

bool foldable(const Network& network) {
  return network.shape.depth() <= 1 && !network.band.given() && !network.align &&
         corrector_shape<double>(network).fusable();
}

TrainingRange training_range(const Network& network) {
  // New trajectories from the training distribution pass a little beyond the extremes that were sampled.
  constexpr double margin = 1.1;
  TrainingRange range;
  for (int i = 0; i < network.shape.inputs; ++i) {
    const double center = (network.lowest[i] + network.highest[i]) / 2;
    const double rounding = 1e-6 * std::abs(center) + 1e-20;
    range.center.push_back(center);
    range.inverse_reach.push_back(1 / (margin * (network.highest[i] - center) + rounding));
  }
  return range;
}

template <class Real>
FoldedWeights<Real> fold(const Network& network) {
  const Shape& shape = network.shape;
  const TrainingRange range = training_range(network);
  // The kernel sees centred inputs and raw stage derivatives, and gives a raw correction.
  Scaling features{range.center, std::vector<double>(shape.features(), 1)};
  features.mean.resize(shape.features());
  Network raw = network;
  rescale(raw, features, {std::vector<double>(shape.outputs), std::vector<double>(shape.outputs, 1)});

  const Decomposition parts = decompose(network);
  Corrector<Real> corrector = corrector_shape<Real>(network);
  corrector.slope = static_cast<Real>(parts.slope);
  corrector.intercept = static_cast<Real>(parts.intercept);
  std::vector<double> weights = range.center;
  weights.insert(weights.end(), range.inverse_reach.begin(), range.inverse_reach.end());
  weights.resize(corrector.weight_count());
  const Matrix<double> linear =
      dense(weights.data() + Index{2} * shape.inputs, 1 + shape.features(), shape.outputs);
  const Matrix<double> units = dense(linear[linear.rows], corrector.width, 1 + shape.inputs + shape.outputs);
  const Matrix<double> hidden = shape.layer(raw.parameters.data(), 0);
  const Matrix<double> last = shape.layer(raw.parameters.data(), shape.depth());
  const int width = shape.last_width();
  for (int output = 0; output < shape.outputs; ++output) {
    linear[0][output] = last[output][0];
    for (int feature = 0; feature < shape.skip; ++feature)
      linear[1 + feature][output] = last[output][1 + width + feature];
    for (int unit = 0; unit < width; ++unit) {
      const double weight = last[output][1 + unit];
      linear[0][output] += weight * parts.line_intercept;
      for (int i = 0; i <= shape.inputs; ++i)
        linear[i][output] += weight * parts.line_slope * hidden[unit][i];
      if (unit < units.rows) units[unit][1 + shape.inputs + output] = weight * parts.height;
    }
  }
  for (int unit = 0; unit < std::min(width, corrector.width); ++unit) {
    for (int i = 0; i <= shape.inputs; ++i)
      units[unit][i] = (hidden[unit][i] - (i == 0 ? parts.shift : 0)) / parts.spread;
  }
  return {converted<Real>(weights), corrector};
}

template FoldedWeights<float> fold(const Network&);
template FoldedWeights<double> fold(const Network&);

}  // namespace neurvec::detail

#include <algorithm>
#include <cmath>
#include <numeric>

#include <neurvec/host/support/numbers.hpp>
#include <neurvec/host/surrogate/piece_fit.hpp>
#include <neurvec/host/surrogate/piece_frame.hpp>
#include <neurvec/nn/detail/buffer.hpp>
#include <neurvec/nn/detail/svd.hpp>

namespace neurvec::detail {
namespace {

/// A fit has stalled if, at the convergence rate of its last `rate_iterations`, it needs more than `patience`
/// to get there, or if it is far off, to gain that many powers of e.
constexpr Index rate_iterations = 8;
constexpr double patience = 100;
constexpr double far_gain = 4;
constexpr Index examples_per_weight = 10;

struct Settled : std::exception {};

/// Marks the examples that differ in kind from the first, by the first thing in which any does.
std::vector<bool> odd_ones(const ExampleSet& examples) {
  std::vector<bool> odd(examples.count);
  const auto found = [&] { return std::find(odd.begin(), odd.end(), true) != odd.end(); };
  for (Index i = 0; i < examples.count; ++i) odd[i] = examples.fates[i] != examples.fates[0];
  for (auto row = examples.targets.begin(); !found(); row += examples.count) {
    if (row == examples.targets.end()) return {};
    for (Index i = 0; i < examples.count; ++i)
      odd[i] = !(std::isfinite(row[i]) && std::isfinite(row[0])) && !is_same_value(row[i], row[0]);
  }
  return odd;
}

/// From the middle of all the points to that of the odd ones.
std::vector<double> toward(const std::vector<bool>& odd, const std::vector<double>& whitened) {
  std::vector<double> direction(whitened.size() / odd.size());
  for (std::size_t i = 0; i < whitened.size(); ++i)
    direction[i / odd.size()] += odd[i % odd.size()] ? whitened[i] : 0;
  return direction;
}

/// Along which the network's slopes change most from point to point.
std::vector<double> most_bending(const Network& network, Matrix<const double> points) {
  const Shape& shape = network.shape;
  const Matrix<const double> first = shape.layer(network.parameters.data(), 0);
  const Matrix<const double> last = shape.layer(network.parameters.data(), 1);
  const Index count = std::min<Index>(points.columns, 256);
  const Index outputs = std::min(shape.outputs, 8);
  std::vector<double> slopes(shape.inputs * outputs * count);
  for (Index i = 0; i < count; ++i) {
    for (Index unit = 0; unit < first.rows; ++unit) {
      double sum = first[unit][0];
      for (Index feature = 0; feature < shape.inputs; ++feature)
        sum += first[unit][1 + feature] * points[feature][i];
      Vec<double, rational_size> unused{};
      const double slope = activate_backward(
          shape.activation, shape.rationals(network.parameters.data()).data, sum, 1.0, unused);
      for (Index row = 0; row < shape.inputs * outputs; ++row)
        slopes[row * count + i] += last[row % outputs][1 + unit] * slope * first[unit][1 + row / outputs];
    }
  }
  for (auto row = slopes.begin(); row != slopes.end(); row += count) {
    const double mean = std::accumulate(row, row + count, 0.0) / static_cast<double>(count);
    std::transform(row, row + count, row, [&](double slope) { return slope - mean; });
  }
  std::vector<double> direction =
      principal_directions({slopes.data(), shape.inputs, outputs * count, outputs * count}).vectors;
  direction.resize(shape.inputs);
  return direction;
}

class Widening {
 public:
  Widening(Device& device, const std::vector<double>& whitened, const Factoring& factoring, Index held_out,
           const PieceSettings& settings, PieceFit& result)
      : device_(device),
        factoring_(factoring),
        held_out_(held_out),
        settings_(settings),
        result_(result),
        targets_(device, factoring.coefficients, factoring.rank),
        features_(device, whitened, std::ssize(whitened) / targets_.view().columns) {}

  Network run() {
    const std::vector<int>& widths = settings_.widths;
    Network network = piece_network(static_cast<int>(features_.view().rows), widths[0], factoring_.rank);
    network.parameters = smooth_parameters(network.shape, settings_.seed);
    result_.scaled_error = fit(network);
    // What a widening may gain: at first the most that any does, then a little more than the last did.
    double hope = 30;
    for (std::size_t next = 1;
         next < widths.size() && result_.scaled_error > settings_.aim && settings_.may_go_on(); ++next) {
      if (result_.scaled_error > max_piece_error * std::pow(hope, widths.size() - next)) break;
      Network wider = network;
      widen(wider, widths[next], settings_.seed + next);
      const double scaled_error = fit(wider);
      hope = 3 * std::max(1.0, result_.scaled_error / scaled_error);
      if (scaled_error >= result_.scaled_error) continue;
      network = wider;
      result_.scaled_error = scaled_error;
    }
    return network;
  }

 private:
  Losses as_scaled_errors(const Losses& losses) const {
    return {losses.training * factoring_.unit + factoring_.left_out,
            losses.validation * factoring_.unit + factoring_.left_out};
  }
  /// The training examples lean to the piece's rim, where it is worst.
  static double worst_error_of(const Losses& scaled_errors) {
    return std::max(scaled_errors.validation, scaled_errors.training / 2);
  }

  bool settled(const std::vector<Losses>& history) const {
    const double scaled_error = worst_error_of(as_scaled_errors(history.back()));
    if (scaled_error <= settings_.aim || !settings_.may_go_on()) return true;
    if (std::ssize(history) <= rate_iterations) return false;
    const double rate =
        std::log(history.end()[-1 - rate_iterations].training / history.back().training) / rate_iterations;
    // Past the tolerance, it goes on for as long as it gains.
    return rate * patience < (scaled_error > max_piece_error
                                  ? std::min(far_gain, std::log(scaled_error / max_piece_error))
                                  : 0.5);
  }

  double fit(Network& network) const {
    const Shape& shape = network.shape;
    const Samples<double> all{features_.view(), targets_.view()};
    const Index samples = std::min(all.count() - held_out_, examples_for(shape.inputs, shape.last_width()));
    FitState state{.parameters = network.parameters, .memory = {}, .best = {}, .history = {}};
    const auto watch = [&](Index /*step*/, Index /*steps*/, const std::vector<Losses>& history) {
      if (settled(history)) throw Settled();
      return false;
    };
    try {
      fit_levenberg_marquardt(device_, shape, {all.range(held_out_, samples), all.range(0, held_out_)},
                              settings_.fit, state, {watch, {}});
    } catch (const Settled&) {  // NOLINT(bugprone-empty-catch): the state holds the result
    } catch (const FitError&) {
      if (state.best.empty()) return infinity;
    }
    network.parameters = state.best;
    result_.samples = samples;
    double scaled_error = infinity;
    for (const Losses& losses : state.history) {
      result_.history.push_back(as_scaled_errors(losses));
      if (losses.validation == state.best_loss) scaled_error = worst_error_of(result_.history.back());
    }
    return scaled_error;
  }

  Device& device_;
  const Factoring& factoring_;
  Index held_out_;
  const PieceSettings& settings_;
  PieceFit& result_;
  Buffer<double> targets_;
  Buffer<double> features_;
};

}  // namespace

Index examples_for(int features, int width) {
  return std::max<Index>(400, examples_per_weight * width * (features + 1));
}

PieceFit fit_piece(Device& device, const ExampleSet& examples, Index held_out,
                   const PieceSettings& settings) {
  const Index features = std::ssize(examples.features) / examples.count;
  const Matrix<const double> points = dense(examples.features.data(), features, examples.count);
  const Whitening whitening(points);
  const std::vector<double> whitened = whitening.of(points);
  PieceFit result{.scaled_error = infinity};
  if (const std::vector<bool> odd = odd_ones(examples); !odd.empty()) {
    result.direction = toward(odd, whitened);
    whitening.pull_back(result.direction.data());
    return result;
  }
  if (examples.fates[0] == Fate::failed) return result;

  Factoring factoring =
      factor_rows(dense(examples.targets.data(), std::ssize(settings.weights), examples.count),
                  settings.weights, settings.aim / 8);
  if (!std::isfinite(factoring.unit)) return result;
  Network network = Widening(device, whitened, factoring, held_out, settings, result).run();
  result.unexplained = std::min(1.0, result.scaled_error / factoring.unit);
  if (std::isfinite(result.scaled_error)) {
    result.direction = most_bending(network, dense(whitened.data(), features, examples.count));
    whitening.pull_back(result.direction.data());
  }
  if (!(result.scaled_error <= settings.acceptable)) return result;
  for (const int index : {0, 1}) {
    const Matrix<double> layer = network.shape.layer(network.parameters.data(), index);
    for (Index row = 0; row < layer.rows; ++row)
      layer[row][0] += whitening.pull_back(layer[row + 1] - features);
  }
  result.piece = {
      .network = network, .basis = std::move(factoring.basis), .stops = examples.fates[0] == Fate::stopped};
  return result;
}

}  // namespace neurvec::detail

// The mean squared error of a network over a set of samples, and its gradient.
#pragma once

#include <numeric>
#include <vector>

#include <neurvec/nn/detail/fit.hpp>
#include <neurvec/nn/detail/mlp.hpp>

namespace neurvec::detail {

/// Spreads tiles of samples over the device's workers. Squared errors pile up on the device until `take`.
template <class Real>
class Loss {
 public:
  /// `largest` is the most samples that one call will be given.
  Loss(Compute& compute, const Shape& shape, Index largest)
      : compute_(compute),
        tile_(std::min(compute.tile_columns(), largest)),
        squares_(filled<double>(compute, compute.workers(), 1, 0)) {
    for (int worker = 0; worker < compute.workers(); ++worker) {
      networks_.emplace_back(compute, shape, tile_);
      targets_.emplace_back(compute, shape.outputs, tile_);
    }
  }

  /// Adds the errors of the `count` samples `picked`, or of the first `count` if that is null. Unless
  /// `gradients` is empty, also adds the gradient of their mean to it, in a row for each worker.
  void add(Real* parameters, const Samples<Real>& samples, const Index* picked, Index count,
           Matrix<Real> gradients = {}, bool tf32 = false) {
    const auto scale = static_cast<Real>(2.0 / static_cast<double>(count * samples.targets.rows));
    for_each_tile(compute_, compute_.workers(), count, tile_, [&](int worker, Index first, Index size) {
      Mlp<Real>& network = networks_[worker];
      network.allow_tf32(tf32);
      const Matrix<Real> targets = targets_[worker].first_columns(size);
      const Samples<Real> source = picked != nullptr ? samples : samples.range(first, size);
      const Index* const columns = picked != nullptr ? picked + first : nullptr;
      compute_.run(Gather<Real, Real>{network.features(size), source.features, columns});
      compute_.run(Gather<Real, Real>{targets, source.targets, columns});
      compute_.run(
          SquaredError<Real>{network.forward(parameters, size), targets, scale, squares_.view()[worker]});
      if (gradients.data != nullptr) network.backward(parameters, gradients[worker], size);
    });
  }

  /// The sum of each worker's squared errors since the last `take`.
  Matrix<double> squares() const { return squares_.view(); }

  /// The mean of what was added, given that it covered `samples` once.
  double take(const Samples<Real>& samples) {
    const std::vector<double> parts = download(compute_, squares());
    compute_.run(Fill<double>{squares(), 0});
    return std::accumulate(parts.begin(), parts.end(), 0.0) /
           static_cast<double>(samples.count() * samples.targets.rows);
  }

  double over(Real* parameters, const Samples<Real>& samples) {
    add(parameters, samples, nullptr, samples.count());
    return take(samples);
  }

 private:
  Compute& compute_;
  Index tile_;
  Buffer<double> squares_;
  std::vector<Mlp<Real>> networks_;
  std::vector<Buffer<Real>> targets_;
};

}  // namespace neurvec::detail

// One step of any scheme, short of what a network's layers add, with the features that they would see.
#pragma once

#include <optional>

#include <neurvec/host/config/method.hpp>
#include <neurvec/host/solver/band_blocks.hpp>
#include <neurvec/host/solver/dynamics.hpp>
#include <neurvec/host/solver/etdrk4.hpp>

namespace neurvec::detail {

/// For one worker, and at most `capacity` trajectories.
template <class Real>
class PlainStep {
 public:
  /// If `network` is not null and has a band, the step includes it.
  PlainStep(const Dynamics& dynamics, const Method& method, Index capacity, const Network* network)
      : dynamics_(dynamics), method_(method), band_alone_(network != nullptr && network->band.whole_step) {
    if (network != nullptr && network->band.given()) band_.emplace(dynamics.device(), *network);
    if (dynamics.system().spectral()) {
      spectral_.emplace(dynamics.device(), dynamics.system(), method.substep(), capacity);
    } else if (!band_alone_) {
      dynamics.prepare({JobKind::features, method.scheme, precision_of<Real>});
    }
  }

  /// Writes the states after step number `done` to `next`, and returns the features: the inputs, and the
  /// stages if `room` has rows for them. They lie in `room`, or are `inputs`. All three have one stride.
  Matrix<Real> operator()(Matrix<Real> inputs, Index done, Matrix<Real> next, Matrix<Real> room) const {
    const Matrix<Real> features = take_step(inputs, done, next, room);
    if (band_) band_->add(next, band_alone_ ? inputs : next, features);
    return features;
  }

 private:
  Matrix<Real> take_step(Matrix<Real> inputs, Index done, Matrix<Real> next, Matrix<Real> room) const {
    if (band_alone_) {
      if (!band_) copy(dynamics_.device(), next, inputs);
      return inputs;
    }
    if (spectral_) {
      spectral_->advance(next, inputs, method_.substeps,
                         room.row_range(inputs.rows, room.rows - inputs.rows));
      if (room.rows == inputs.rows) return inputs;
      copy(dynamics_.device(), room.row_range(0, inputs.rows), inputs);
      return room;
    }
    const Ensemble<Real> ensemble{.initial = inputs.data,
                                  .saved = next.data,
                                  .count = inputs.columns,
                                  .stride = inputs.stride,
                                  .step = static_cast<Real>(method_.step),
                                  .steps = 1,
                                  .save_every = 0,
                                  .substeps = method_.substeps,
                                  .first_step = done};
    dynamics_.launch(JobKind::features, method_.scheme,
                     Job<Real>{.ensemble = ensemble,
                               .corrector = {},
                               .features = room.data,
                               .with_stages = room.rows > inputs.rows});
    return room;
  }

  const Dynamics& dynamics_;
  Method method_;
  bool band_alone_;
  std::optional<Etdrk4<Real>> spectral_;
  std::optional<BandBlocks<Real>> band_;
};

}  // namespace neurvec::detail

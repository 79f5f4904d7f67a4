// The samples that a corrector is fitted to, built and kept in device memory.
#pragma once

#include <vector>

#include <neurvec/host/support/reporter.hpp>
#include <neurvec/host/train/ground_truth.hpp>
#include <neurvec/nn/detail/buffer.hpp>
#include <neurvec/nn/detail/fit.hpp>

namespace neurvec::detail {

/// Every tenth trajectory is held out for validation, or every tenth pair if there are few trajectories.
inline constexpr Index validation_period = 10;

template <class Real>
struct Dataset {
  Buffer<Real> features;
  Buffer<Real> targets;
  /// Standardised views of the two buffers.
  Split<Real> split;
  /// The scalings and the training range; it has no parameters yet.
  Network network;
  /// An even selection of the pairs, in the layout of TrainedModel::replay_set.
  std::vector<double> replay_set;
};

/// Takes `per_trajectory` pairs from each trajectory, and all the pairs of `replayed`. If `banded` is not
/// null, the targets are what is left after its band.
template <class Real>
Dataset<Real> build_dataset(const Dynamics& dynamics, const Config& config, const GroundTruth& ground_truth,
                            Index per_trajectory, const std::vector<double>& replayed, const Network* banded,
                            const Reporter& reporter);

}  // namespace neurvec::detail

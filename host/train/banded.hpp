// Trains a banded skip, which comes before any hidden layers.
#pragma once

#include <neurvec/host/train/ground_truth.hpp>
#include <neurvec/host/train/train.hpp>

namespace neurvec::detail {

/// Its model is the band alone, whatever layers the configuration asks for, and has no measured error yet.
Training train_band(const Dynamics& dynamics, Config config, const GroundTruth& ground_truth,
                    const TrainOptions& options, const Reporter& reporter);

}  // namespace neurvec::detail

// Turns a trained network into the form that runs inside a fused kernel.
#pragma once

#include <neurvec/nn/detail/network.hpp>
#include <neurvec/nn/folded.hpp>

namespace neurvec::detail {

/// Whether the network is shallow and narrow enough in its inputs for the fused route.
bool foldable(const Network& network);

/// Requires `foldable(network)`. The folding itself is done in float64.
template <class Real>
FoldedWeights<Real> fold(const Network& network);

/// An input is outside the training range where |input - center| * inverse_reach is above 1.
struct TrainingRange {
  std::vector<double> center;
  std::vector<double> inverse_reach;
};

TrainingRange training_range(const Network& network);

}  // namespace neurvec::detail

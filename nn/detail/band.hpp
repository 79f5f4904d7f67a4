// The banded skip. One step carries information only a short way along the graph of the Jacobian, so each
// state's correction is fitted alone, on its neighbours there.
#pragma once

#include <functional>
#include <vector>

#include <neurvec/nn/detail/fit.hpp>

namespace neurvec::detail {

/// The most inputs that one state's row may read.
inline constexpr int max_band_row = 256;

struct BandSettings {
  /// For each state, those that its equation reads.
  std::vector<std::vector<int>> couplings;
  /// Links of that graph to follow; 0 goes on for as long as that lowers the validation loss.
  int reach = 0;
  /// Whether the targets are linear in the features but for rounding, so that no direction is too faint to
  /// fit.
  bool exact = false;
  /// Called between rows. It may throw to stop.
  std::function<void()> check = [] {};
};

struct BandFit {
  /// On raw inputs, for raw outputs.
  Band band;
  Losses losses;
};

/// `network` has the scalings of `data`. Features past the states, such as parameters, join every row.
BandFit fit_band(Compute& compute, const Network& network, const Split<double>& data,
                 const BandSettings& settings);

}  // namespace neurvec::detail

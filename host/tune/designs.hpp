// The correctors that `tune` may try, each with its predicted time.
#pragma once

#include <vector>

#include <neurvec/host/accuracy/baselines.hpp>
#include <neurvec/host/config/config.hpp>

namespace neurvec::detail {

struct Design {
  Method method;
  CorrectorSettings corrector;
  /// Predicted, per trajectory.
  double seconds = 0;
  /// log10 of the MSE that the scheme would have uncorrected, if its order held at so large a step.
  double plain_error = 0;

  int width() const { return corrector.hidden.empty() ? 0 : corrector.hidden[0]; }
};

/// log10 of an MSE, kept finite for an exact result and for one that blew up.
double decades(double mse);

/// Measures the ensemble's schemes and the parts of a network on the device. A design's time is the sum of
/// its parts. None has far more than `most_work` evaluations per unit of time.
std::vector<Design> list_designs(const TestEnsemble& ensemble, double most_work);

}  // namespace neurvec::detail

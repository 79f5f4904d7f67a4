// Fitting a network to samples: the optimisers, and the state from which one can resume.
#pragma once

#include <functional>
#include <limits>
#include <stdexcept>
#include <vector>

#include <neurvec/nn/detail/compute.hpp>
#include <neurvec/nn/detail/network.hpp>

namespace neurvec::detail {

struct FitError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// Standardised features and targets in device memory, a column for each sample.
template <class Real>
struct Samples {
  Matrix<Real> features;
  Matrix<Real> targets;

  Index count() const { return targets.columns; }
  Samples range(Index first, Index count) const {
    return {features.column_range(first, count), targets.column_range(first, count)};
  }
};

template <class Real>
struct Split {
  Samples<Real> training;
  Samples<Real> validation;
};

/// Mean squared errors of the standardised outputs after an epoch or iteration.
struct Losses {
  double training;
  double validation;
};

/// Everything that an optimiser needs in order to go on as if it had never stopped.
struct FitState {
  /// Batches (Adam) or iterations (Levenberg-Marquardt) done.
  Index step = 0;
  std::vector<double> parameters;
  /// The optimiser's own numbers; empty at the start.
  std::vector<double> memory;
  /// The parameters with the lowest validation loss so far.
  std::vector<double> best;
  double best_loss = std::numeric_limits<double>::infinity();
  std::vector<Losses> history;
};

struct FitMonitor {
  /// Called after every step, or on a GPU after every replay of several. Returns whether it wants `save` to
  /// be called now. Either may throw to stop.
  std::function<bool(Index step, Index steps, const std::vector<Losses>& history)> progress =
      [](Index, Index, const std::vector<Losses>&) { return false; };
  std::function<void(const FitState&)> save;
};

struct AdamSettings {
  Index epochs = 500;
  Index batch_size = 16384;
  double learning_rate = 1e-3;
  bool cosine_decay = true;
  unsigned long long seed = 1;
  /// As in a Product, for the gradients. The validation loss never uses it.
  bool tf32 = false;
};

struct LeastSquaresSettings {
  Index iterations = 400;
  /// Per sample.
  double ridge = 1e-14;
};

/// Each optimiser starts from `state.parameters`, leaves its result in `state.best`, and throws
/// FitError if it fails or diverges.
template <class Real>
void fit_adam(Compute& compute, const Shape& shape, const Split<Real>& data, const AdamSettings& settings,
              FitState& state, const FitMonitor& monitor);

/// Levenberg-Marquardt with variable projection, for one hidden layer.
void fit_levenberg_marquardt(Compute& compute, const Shape& shape, const Split<double>& data,
                             const LeastSquaresSettings& settings, FitState& state,
                             const FitMonitor& monitor);

/// Solves for the output layer and skip alone, behind the hidden layers of `state.best` if there is one yet.
template <class Real>
void fit_output_layer(Compute& compute, const Shape& shape, const Split<Real>& data, double ridge,
                      FitState& state);

/// Logs the losses of `parameters`, and keeps them if they are the best so far.
void record(FitState& state, const Losses& losses, const std::function<std::vector<double>()>& parameters);

}  // namespace neurvec::detail

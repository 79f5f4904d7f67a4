#include <algorithm>

#include <neurvec/host/problem/couplings.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/train/banded.hpp>
#include <neurvec/host/train/dataset.hpp>
#include <neurvec/host/train/plan.hpp>
#include <neurvec/nn/detail/band.hpp>

namespace neurvec::detail {

Training train_band(const Dynamics& dynamics, Config config, const GroundTruth& ground_truth,
                    const TrainOptions& options, const Reporter& reporter) {
  const BandSettings settings{.couplings = couplings_of(config.system),
                              .reach = static_cast<int>(config.corrector.reach),
                              .exact = steps_linearly(config.system),
                              .check = [&] { reporter.check_cancelled(); }};
  if (std::all_of(settings.couplings.begin(), settings.couplings.end(),
                  [](const std::vector<int>& read) { return std::ssize(read) >= max_band_row; })) {
    fail_input(
        "corrector.skip is banded, but this system is not sparse: every equation reads {} states or more. "
        "Set it to state",
        max_band_row);
  }
  config.corrector.hidden = {};
  config.train.optimizer = Optimizer::levenberg_marquardt;
  // The step of a linear system is itself a band, so one band serves for both.
  Network unfitted;
  unfitted.band.whole_step = settings.exact;
  Dataset<double> data = build_dataset<double>(
      dynamics, config, ground_truth, plan_training(config, ground_truth, reporter).per_trajectory,
      options.from != nullptr ? options.from->replay_set : std::vector<double>{}, &unfitted, reporter);
  const Stopwatch fitting;
  BandFit fit = fit_band(dynamics.device(), data.network, data.split, settings);
  reporter.note(fmt::format("fitted a band of {:.3g} weights for each state",
                            static_cast<double>(fit.band.weights.size()) / config.system.dimension()));

  Network& network = data.network;
  network.band = std::move(fit.band);
  network.band.whole_step = settings.exact;
  network.parameters.assign(network.shape.parameter_count(), 0);
  network.outputs = {network.parameters, network.parameters};
  if (options.from != nullptr) widen_range(network, options.from->network);
  return {.model = {.system = config.system,
                    .solver = config.solver,
                    .target = config.train.target,
                    .corrector = config.corrector,
                    .network = network,
                    .validation_loss = fit.losses.validation,
                    .measured = {},
                    .replay_set = data.replay_set},
          .history = {fit.losses},
          .optimizer = "least squares, row by row",
          .samples = data.split.training.count(),
          .fit_seconds = fitting.seconds()};
}

}  // namespace neurvec::detail

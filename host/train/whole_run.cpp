#include <neurvec/host/accuracy/plain_tuner.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/surrogate/run_search.hpp>
#include <neurvec/host/train/whole_run.hpp>

namespace neurvec::detail {
namespace {

constexpr Index training_trials = 512;
/// The fits that may bring nothing, and the further ones that covering the whole ensemble is worth.
constexpr double speculative_fits = 48;
constexpr double rewarded_fits = 600;

}  // namespace

Training train_run(const Dynamics& dynamics, const Config& configured, const TrainOptions& options) {
  const Stopwatch clock;
  const Reporter reporter = options.quiet ? dynamics.reporter().quieted() : dynamics.reporter();
  Config config = configured;
  if (config.train.optimizer == Optimizer::adam) {
    fail_input("a corrector for the whole run is fitted by Levenberg-Marquardt. Leave out train.optimizer");
  }
  if (!config.tolerance.given()) config.tolerance.relative = usual_run_tolerance;
  if (config.corrector.base == Base::grid && !dynamics.system().suits_frozen_grid())
    fail_input(
        "a frozen grid takes no events, switches, outputs or summaries. Set corrector.base to auto or none");
  Study study(dynamics, config, nullptr, training_trials, max_run_rows);
  Examples examples(study);
  if (const std::string obstacle = run_obstacle(study, examples); !obstacle.empty())
    fail_input("corrector.span is run, but {}", obstacle);
  const PlainChoice plain = PlainTuner(study, training_trials).configured();

  Progress progress(reporter, "training");
  Index iterations = 0;
  const auto allows = [&](Index fits, double saving) {
    reporter.check_cancelled();
    if (options.watch) options.watch(++iterations);
    progress.update(saving, fmt::format("{} pieces tried", fits));
    return static_cast<double>(fits) < speculative_fits + rewarded_fits * saving;
  };
  RunSearchSettings settings{.corrector = config.corrector,
                             .train = config.train,
                             .thrifty = configured.tolerance.given(),
                             .effort = {.allows = allows, .least_share = 1.0 / 600}};
  const Stopwatch fitting;
  RunFound found = search_run(study, examples, plain, settings);
  if (found.saving < 0.8 && !dynamics.system().readout.summaries.empty()) {
    settings.frames = false;
    if (RunFound alone = search_run(study, examples, plain, settings); alone.saving > found.saving + 0.2)
      found = std::move(alone);
  }
  if (found.saving == 0 && !options.quiet) {
    reporter.warn(
        "no piece of the range meets the tolerance, so the model leaves every trajectory to the plain "
        "solver. The run is not smooth in its inputs: narrow their ranges, shorten it, raise the tolerance, "
        "or save smooth summaries");
  }
  return {.model = std::move(found.model),
          .history = found.whole.history,
          .optimizer = "Levenberg-Marquardt",
          .samples = found.samples,
          .seconds = clock.seconds(),
          .fit_seconds = fitting.seconds()};
}

}  // namespace neurvec::detail

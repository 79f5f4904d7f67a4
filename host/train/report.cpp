#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include <neurvec/host/support/text.hpp>
#include <neurvec/host/train/report.hpp>

namespace neurvec::detail {

std::string loss_log(const Training& training) {
  std::string text = "round,training_loss,validation_loss\n";
  for (std::size_t round = 0; round < training.history.size(); ++round) {
    text += fmt::format("{},{},{}\n", round + 1, training.history[round].training,
                        training.history[round].validation);
  }
  return text;
}

Json summarise(const Training& training) {
  const MeasuredError& measured = training.model.measured;
  Json summary = {{"optimizer", training.optimizer},
                  {"samples", training.samples},
                  {"rounds", training.history.size()},
                  {"validation_loss", training.model.validation_loss},
                  {"seconds", training.seconds}};
  if (training.model.run) summary["corrector"] = summarise(*training.model.run);
  if (!measured.mse.empty())
    summary["measured"] = {
        {"t", measured.times.back()}, {"mse", measured.mse.back()}, {"trajectories", measured.trajectories}};
  return summary;
}

std::string report_text(const Training& training, const Path& path) {
  const MeasuredError& measured = training.model.measured;
  std::string text =
      fmt::format("trained in {}, to a validation loss of {:.2e}{}\n", duration_text(training.seconds),
                  training.model.validation_loss, path.empty() ? "" : "; wrote " + shown(path));
  if (const std::optional<RunCorrector>& run = training.model.run; run && run->fitted_pieces() > 0) {
    text += fmt::format(
        "one correction for the whole run, with {}: it takes {:.3g}% of {} fresh inputs, and the relative "
        "error is {:.1e}, and {:.1e} at worst\n",
        run->text(), 100 * run->coverage, measured.trajectories, run->relative_error,
        run->worst_error.value_or(infinity));
  }
  if (measured.mse.empty()) return text;
  return text + fmt::format("MSE {:.2e} at t = {} on {} trajectories that it was not fitted to, in {}\n",
                            measured.mse.back(), decimal(measured.times.back()), measured.trajectories,
                            name_of(measured.precision));
}

}  // namespace neurvec::detail

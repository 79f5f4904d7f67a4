#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>

#include <neurvec/host/accuracy/plain_tuner.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>
#include <neurvec/host/surrogate/run_search.hpp>
#include <neurvec/host/tune/in_run.hpp>

namespace neurvec::detail {
namespace {

/// Of the plain solver's time: what a corrector may cost if nothing comes of it, and the share of each saving
/// that is spent on looking for more.
constexpr double speculative_share = 0.05;
constexpr double reinvested_share = 0.4;
/// Of the trajectories, those that confirm a plain solver which may have to take them all.
constexpr double confirmed_share = 0.0025;
/// No run that is shorter has time to train for.
constexpr double least_plain_seconds = 0.5;
/// What the first fit may take in any run that is long enough to try it, and about what a piece's does.
constexpr double first_fit_seconds = 0.25;
constexpr double piece_seconds = 0.04;
/// With less left for the plain solver, trying its other schemes would not pay.
constexpr double least_improved_seconds = 8;

/// Compiled side by side, a GPU's stiff kernel takes no longer even if it goes unused.
void prepare_reference(const Dynamics& dynamics, Index trajectories) {
  const System& system = dynamics.system();
  if (trajectories < 100000 || system.builtin() || system.dimension() > 32 ||
      !dynamics.device().facts().gpu || system.equations.graph.nodes().size() > 500)
    return;
  dynamics.prepare_all({{JobKind::adaptive, Scheme::dop853, Precision::float64},
                        {JobKind::adaptive, stiff_scheme, Precision::float64}});
}

class InRunSearch {
 public:
  InRunSearch(const Dynamics& dynamics, const Config& config, const Source& source, bool frames, int ranks)
      : each_rank_(static_cast<double>(source.trajectories()) / ranks),
        study_(dynamics, config, &source, std::clamp<Index>(source.trajectories() / 1500, 64, 1024),
               max_run_rows),
        // About what the audit will sample.
        plain_tuner_(study_, std::clamp<Index>(source.trajectories() / 200, 16, 2048)),
        plain_(plain_tuner_.first()),
        settings_{.corrector = {.hidden = {}},
                  .train = {},
                  .frames = frames,
                  .effort = {},
                  .confirmations = std::clamp<Index>(source.trajectories() / 400, 1024, 8192)} {}

  RunChoice run() {
    std::optional<Examples> examples;
    std::string reason = "the run is too short for training to pay";
    if (plain_seconds() >= least_plain_seconds) {
      reason = run_obstacle(study_, examples.emplace(study_));
      reason = reason.substr(0, reason.find(". "));
    }
    // Only if one network will not do is the plain solver worth more thought, and then pieces or a base.
    std::optional<TrainedModel> model;
    if (examples && reason.empty()) model = train(*examples, true);
    if (!model && plain_seconds() > least_improved_seconds) plain_ = plain_tuner_.improved(plain_);
    plain_tuner_.confirm(plain_, model ? 0 : static_cast<Index>(confirmed_share * each_rank_));
    if (examples && reason.empty() && !model) model = train(*examples, false);

    RunChoice choice{.method = plain_.method,
                     .baseline = plain_.method,
                     .reason = reason,
                     .plain_seconds = plain_seconds(),
                     .chosen_seconds = plain_seconds()};
    if (!model) {
      if (reason.empty())
        choice.reason =
            fmt::format("no corrector met the tolerance: the fit stalled, and was given up after {}",
                        duration_text(spent_));
      return choice;
    }
    // Those near an event are few, and the configured solver says best whether it happens.
    const Method& configured = study_.config().solver;
    const bool near_events = model->run && model->run->has_clearances() && model->run->coverage > 0.8;
    model->solver = near_events && configured.rtol < plain_.method.rtol ? configured : plain_.method;
    const std::vector<double> seconds = study_.seconds_of({{plain_.method}, model->corrected()});
    choice.plain_seconds = choice.chosen_seconds = std::min(plain_seconds(), seconds[0] * each_rank_);
    if (seconds[1] > 0.95 * seconds[0]) {
      choice.reason = "a corrector met the tolerance, but was no faster";
      return choice;
    }
    choice.chosen_seconds *= seconds[1] / seconds[0];
    choice.method = model->solver;
    choice.model = std::move(model);
    return choice;
  }

 private:
  double plain_seconds() const { return plain_.seconds * each_rank_; }

  std::optional<TrainedModel> train(Examples& examples, bool one_network) {
    const Stopwatch clock;
    const Reporter& reporter = study_.dynamics().reporter();
    Progress progress(reporter, "training");
    const auto allows = [&](Index /*fits*/, double saving) {
      reporter.check_cancelled();
      progress.update(saving);
      const double worth = plain_seconds() * (speculative_share + reinvested_share * saving);
      // One network that is still gaining may save nearly all of the run.
      return spent_ + clock.seconds() < (one_network ? std::max(first_fit_seconds, 2 * worth) : worth);
    };
    if (!allows(0, 0)) return std::nullopt;
    settings_.corrector.base = one_network ? Base::none : Base::automatic;
    settings_.effort = {.allows = allows,
                        .least_share = one_network ? 1 : 3 * piece_seconds / plain_seconds()};
    RunFound found = search_run(study_, examples, plain_, settings_);
    spent_ += clock.seconds();
    return found.saving > 0 ? std::optional(std::move(found.model)) : std::nullopt;
  }

  double each_rank_;
  Study study_;
  PlainTuner plain_tuner_;
  PlainChoice plain_;
  RunSearchSettings settings_;
  double spent_ = 0;
};

RunChoice choose_alone(const Dynamics& dynamics, const Config& config, const Source& source, bool frames,
                       int ranks) {
  const Stopwatch clock;
  prepare_reference(dynamics, source.trajectories());
  RunChoice choice = InRunSearch(dynamics, config, source, frames, ranks).run();
  choice.seconds = clock.seconds();
  return choice;
}

}  // namespace

void prepare_to_tune(Config& config) {
  if (!config.tolerance.given()) {
    fail_input(
        "--tune needs tolerance.relative, the error to meet over the saved times, or tolerance.mse, the "
        "error at the end. Add one, as in --set tolerance.relative=1e-5");
  }
  if (config.system.spectral())
    fail_input("--tune chooses among adaptive solvers, and {} has none. Use `neurvec tune`",
               config.system.name());
  config.make_adaptive();
}

RunChoice choose_in_run(const Dynamics& dynamics, const Config& config, const Source& source, bool frames,
                        const Communicator& ranks) {
  RunChoice choice;
  if (ranks.leads()) choice = choose_alone(dynamics, config, source, frames, ranks.size());
  if (ranks.size() == 1) return choice;
  const Json method = Json::parse(ranks.broadcast(ranks.leads() ? to_json(choice.method).dump() : ""));
  const std::string model = ranks.broadcast(choice.model ? encode_model(*choice.model) : "");
  if (ranks.leads()) return choice;
  choice.method = read_method({&method, "solver"}, config.system, {});
  if (!model.empty()) choice.model = decode_model(model, "the model of rank 0");
  return choice;
}

Json summarise(const RunChoice& choice, double run_seconds) {
  Json summary = {{"chosen", choice.model ? "corrected" : "plain"},
                  {"solver", to_json(choice.method)},
                  {"corrector", choice.model && choice.model->run ? summarise(*choice.model->run) : Json()},
                  {"seconds", choice.seconds},
                  {"plain_seconds", choice.plain_seconds},
                  {"speedup", choice.speedup(run_seconds)}};
  if (!choice.model) summary["reason"] = choice.reason;
  return summary;
}

std::string report_text(const RunChoice& choice, double run_seconds) {
  if (!choice.model || !choice.model->run) {
    return fmt::format("tuned in {}: chose plain {}, since {}\n", duration_text(choice.seconds),
                       choice.method.text(), choice.reason);
  }
  const RunCorrector& corrector = *choice.model->run;
  return fmt::format(
      "tuned in {}: chose a corrector for the whole run, with {}. On {} fresh inputs it took {:.3g}%, and "
      "the relative error was {:.1e}, and {:.1e} at worst\ngain: about {:.3g}x with the tuning, over plain "
      "{}, which would take "
      "about {}\n",
      duration_text(choice.seconds), corrector.text(), choice.model->measured.trajectories,
      100 * corrector.coverage, corrector.relative_error, corrector.worst_error.value_or(infinity),
      choice.speedup(run_seconds), choice.baseline.text(), duration_text(choice.plain_seconds));
}

}  // namespace neurvec::detail

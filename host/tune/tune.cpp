#include <algorithm>
#include <cmath>

#include <neurvec/host/accuracy/reference.hpp>
#include <neurvec/host/problem/couplings.hpp>
#include <neurvec/host/solver/source.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/numbers.hpp>
#include <neurvec/host/support/text.hpp>
#include <neurvec/host/tune/planner.hpp>
#include <neurvec/host/tune/tune.hpp>

namespace neurvec::detail {
namespace {

/// A candidate must reach this share of the tolerance, first on the tuning states and then on fresh ones.
constexpr double margin = 0.5;
constexpr Index compared_frames = 16;

Reference find_reference(const Dynamics& dynamics, const Config& config) {
  const double duration = config.simulate.duration;
  Timeline timeline =
      sampled_timeline(config.simulate.start, duration, duration / compared_frames, compared_frames);
  timeline.backward = config.simulate.backward;
  const ReferenceSearch search{
      .tolerance = config.tolerance,
      .first = config.system.spectral()
                   ? Method{.scheme = schemes_for(config.system).front(), .step = timeline.step}
                   : config.solver.limited_like(Scheme::automatic, 1e-7),
      .factor = 100,
      .seconds = config.tune_seconds / 4};
  return search.run(dynamics, timeline, Source(config, Stream::tuning, 256).all(dynamics.device()));
}

/// The saved times that a goal looks at. A relative error needs them all, or an even sample of them.
SimulateSettings judged_times(const Config& config) {
  SimulateSettings times = config.simulate;
  const Timeline thin = run_timeline(times, Method::automatic(reference_rtol)).thinned(2 * compared_frames);
  const bool all = config.tolerance.relative > 0;
  times.times = all ? thin.listed : std::vector<double>{};
  times.save_every = all && times.save_every > 0 ? static_cast<double>(thin.save_every) * thin.step : 0;
  return times;
}

/// Fresh trajectories of the `simulate` section's ensemble.
TestEnsemble make_test_ensemble(const Dynamics& dynamics, const Config& config, const Method& reference,
                                Stream stream, Index trajectories) {
  const SimulateSettings times = judged_times(config);
  std::vector<double> inputs = Source(config, stream, trajectories).all(dynamics.device());
  Trace truth =
      accurate_trace(dynamics, reference, run_timeline(times, Method::automatic(reference_rtol)), inputs);
  return {.dynamics = dynamics,
          .precision = config.precision,
          .times = times,
          .interval = common_interval(config.simulate),
          .inputs = std::move(inputs),
          .truth = std::move(truth),
          .goal = {config.tolerance},
          .adaptive = config.solver};
}

struct OutOfTime : std::exception {};

class Search {
 public:
  Search(const Dynamics& dynamics, const Config& config, const Trainer& trainer, const Reference& reference,
         const Stopwatch& clock, Tuning& tuning)
      : dynamics_(dynamics),
        config_(config),
        trainer_(trainer),
        goal_{config.tolerance},
        reference_(reference.tightest),
        most_work_(16 * reference.work),
        clock_(clock),
        tuning_(tuning),
        target_(margin * goal_.limit()),
        trial_(make_test_ensemble(dynamics, config, reference_, Stream::tuning,
                                  config.system.dimension() > 100 ? 128 : 512)),
        confirmation_(make_test_ensemble(dynamics, config, reference_, Stream::confirmation,
                                         4 * trial_.trajectories())) {}

  void run() {
    const std::optional<PlainChoice> closest = search_plain();
    const bool hybrid = config_.system.equations.jump || config_.system.equations.state_switches ||
                        !config_.readout.summaries.empty();
    if (hybrid)
      dynamics_.reporter().note(
          "no step corrector is tried: it cannot locate an event or a switch, or give summaries");
    if (tuning_.best_plain || (closest && closest->error < 100 * goal_.limit())) {
      try {
        if (!config_.system.spectral() && clock_.seconds() < deadline()) try_whole_run();
        if (trial_.interval > 0 && !config_.simulate.backward && !hybrid) search_steps();
      } catch (const OutOfTime&) {
        dynamics_.reporter().note("the time budget is spent");
      }
    }
    choose_winner();
    if (tuning_.winner || !closest) return;
    tuning_.obstacle = fmt::format(
        "the most accurate solver, {}, reaches {}, and the tolerance needs {:.1e} with its "
        "margin. {}",
        closest->method.text(), goal_.text(closest->error), goal_.reported(target_),
        config_.precision == Precision::float32
            ? "float32 rounding is the limit: set precision to float64, or raise the tolerance"
            : "float64 rounding is the limit: raise the tolerance, or shorten the duration");
  }

 private:
  const Candidate& at(int position) const { return tuning_.candidates[position]; }
  double seconds_of(const std::optional<int>& position) const {
    return position && at(*position).confirmed ? at(*position).seconds : infinity;
  }

  int add(Candidate candidate) {
    dynamics_.reporter().note(fmt::format("{}: {}, {} per trajectory{}", candidate.text(),
                                          goal_.text(candidate.mse), duration_text(candidate.seconds),
                                          candidate.confirmed ? ", confirmed" : ""));
    tuning_.candidates.push_back(std::move(candidate));
    return static_cast<int>(tuning_.candidates.size()) - 1;
  }

  Config config_for(const Method& method) const {
    Config config = config_;
    config.solver = method;
    config.simulate.model.clear();
    return config;
  }

  /// By about 4% of its work.
  void tighten(Method& method) const {
    if (method.adaptive()) {
      method.rtol = std::max(method.rtol / 1.3, least_rtol(config_.precision));
    } else {
      method.step = trial_.interval / std::ceil(1.04 * std::round(trial_.interval / method.step));
    }
  }

  std::optional<PlainChoice> search_plain() {
    const Baselines baselines = find_baselines(trial_, target_, most_work_);
    for (const PlainChoice& baseline : baselines.reached) {
      Candidate candidate{config_for(baseline.method), {}};
      for (int attempt = 0; attempt < 12 && !candidate.confirmed; ++attempt) {
        if (attempt > 0) tighten(candidate.config.solver);
        candidate.mse = confirmation_.error_of(candidate.solver());
        candidate.confirmed = candidate.mse <= target_;
      }
      candidate.seconds = trial_.seconds_of(candidate.solver(), 0.1);
      const int position = add(candidate);
      if (candidate.confirmed && candidate.seconds < seconds_of(tuning_.best_plain))
        tuning_.best_plain = position;
    }
    return baselines.closest;
  }

  /// False if it cannot be trained.
  bool train_candidate(Candidate& candidate, const Dynamics& dynamics, const Config& config,
                       const std::string& label) {
    const auto watch = [&](Index /*step*/) {
      if (clock_.seconds() > deadline()) throw OutOfTime();
    };
    const auto pass_over = [&](const std::exception& error) {
      dynamics_.reporter().note(fmt::format("{}: passed over, since {}", label, error.what()));
    };
    try {
      Training training = trainer_(dynamics, config, {.quiet = true, .watch = watch});
      candidate.training_seconds = training.seconds;
      candidate.model = std::move(training.model);
    } catch (const RunError& error) {
      pass_over(error);
    } catch (const InputError& error) {
      pass_over(error);  // the settings that it refuses are the search's own
    }
    return candidate.model.has_value();
  }

  void try_whole_run() {
    Candidate candidate{config_for(config_.solver), {}};
    candidate.config.make_adaptive();
    candidate.config.corrector = {.hidden = {}, .span = Span::run};
    candidate.config.train.target_given = false;
    Config strict = candidate.config;
    strict.tolerance = {.mse = margin * config_.tolerance.mse,
                        .relative = std::sqrt(margin) * config_.tolerance.relative};
    const Dynamics dynamics(dynamics_.device(), strict.simulated(), dynamics_.reporter());
    const char* const label = "one correction for the whole run";
    if (!train_candidate(candidate, dynamics, strict, label) || !candidate.model || !candidate.model->run)
      return;
    if (const RunCorrector& run = *candidate.model->run; run.fitted_pieces() == 0 || !run.has_frames) {
      dynamics_.reporter().note(
          fmt::format("{}: passed over, since no piece of the range fits the saved values", label));
      return;
    }
    candidate.config.solver = candidate.model->solver;
    judge(std::move(candidate));
  }

  /// Returns its error, which is infinite if it cannot be trained.
  double try_design(const Design& design) {
    Candidate candidate{config_for(design.method), {}};
    Config& config = candidate.config;
    config.corrector = design.corrector;
    config.train = {
        .trajectories = design.corrector.skip == Skip::banded ? band_trajectories : 4000,
        .duration = std::max(config.simulate.duration, design.method.step),
        .target = reference_.adaptive() ? reference_ : Method{reference_.scheme, 2 * reference_.step},
        .iterations = 250};
    const std::string label = fmt::format("{}, {} units", design.method.text(), design.width());
    return train_candidate(candidate, dynamics_.of_states(), config, label) ? judge(std::move(candidate))
                                                                            : infinity;
  }

  /// Returns its error.
  double judge(Candidate candidate) {
    candidate.mse = trial_.error_of(candidate.solver());
    if (candidate.mse <= target_) candidate.mse = confirmation_.error_of(candidate.solver());
    candidate.confirmed = candidate.mse <= target_;
    candidate.seconds = trial_.seconds_of(candidate.solver(), 0.1);
    const std::optional<int> best = tuning_.best_corrected;
    const bool better = candidate.confirmed
                            ? candidate.seconds < seconds_of(best)
                            : !best || (!at(*best).confirmed && candidate.mse < at(*best).mse);
    const int position = add(std::move(candidate));
    if (better) tuning_.best_corrected = position;
    return at(position).mse;
  }

  double deadline() const { return 0.95 * config_.tune_seconds - 0.5; }

  /// A skip alone is exact for a linear system, whatever the scheme and step. Returns whether one passes.
  bool search_skips() {
    const System& system = config_.system;
    const Scheme scheme = schemes_for(system).back();
    bool passed = false;
    if (system.dimension() > tuning::max_fused_features && steps_linearly(system)) {
      // The longest step that a band reaches across is the fastest.
      for (int steps = 1; steps <= 256 && !passed && clock_.seconds() < deadline(); steps *= 4)
        passed =
            try_design({{scheme, trial_.interval / steps}, {.hidden = {}, .skip = Skip::banded}}) <= target_;
    }
    return try_design({{scheme, trial_.interval}, {.hidden = {}, .skip = Skip::state}}) <= target_ || passed;
  }

  void search_steps() {
    if (clock_.seconds() > deadline() || search_skips()) return;
    Planner planner(list_designs(trial_, most_work_), target_);
    // First one that is likely to pass; then ever bolder ones that would be faster.
    for (double slack = -1; slack <= 3 && clock_.seconds() < deadline();) {
      const bool has_passed = seconds_of(tuning_.best_corrected) < infinity;
      const double most_seconds =
          std::min(seconds_of(tuning_.best_corrected), 1.5 * seconds_of(tuning_.best_plain));
      std::optional<Design> design = planner.next(most_seconds, slack);
      if (!design && !has_passed && slack == 3) design = planner.safest(2 * most_seconds);
      if (design) planner.learn(*design, try_design(*design));
      if (!design || (slack == 3 && !has_passed) || (slack < 0 && has_passed)) ++slack;
    }
  }

  /// The two finalists are timed again, in turns.
  void choose_winner() {
    const auto [plain, corrected] = std::pair(tuning_.best_plain, tuning_.best_corrected);
    if (plain && corrected) {
      const std::vector<double> seconds =
          best_times({trial_.timer_for(at(*plain).solver()), trial_.timer_for(at(*corrected).solver())}, 1);
      tuning_.candidates[*plain].seconds = seconds[0] / static_cast<double>(trial_.timed_trajectories());
      tuning_.candidates[*corrected].seconds = seconds[1] / static_cast<double>(trial_.timed_trajectories());
    }
    // A corrector must win by more than the noise in a timing.
    tuning_.winner = 1.05 * seconds_of(corrected) < seconds_of(plain) ? corrected : plain;
    for (const auto& [name, position] :
         {std::pair{"best plain", plain}, std::pair{"best corrected", corrected}}) {
      if (!position) continue;
      const Solver solver = at(*position).solver();
      const SimulateSettings& times = trial_.times;
      Timeline timeline =
          sampled_timeline(times.start, times.duration,
                           solver.method.adaptive() ? times.duration / 100 : solver.method.step, 100);
      timeline.backward = times.backward;
      if (solver.run != nullptr) timeline = run_timeline(config_.simulate, solver.method).thinned(100);
      const Trace result = trace(dynamics_, solver, config_.precision, timeline, trial_.inputs);
      tuning_.curves.push_back(
          {name, timeline.times(),
           error_curve(result, accurate_trace(dynamics_, reference_, timeline, trial_.inputs))});
    }
  }

  const Dynamics& dynamics_;
  const Config& config_;
  const Trainer& trainer_;
  Goal goal_;
  Method reference_;
  /// Fixed steps are given up past this many evaluations per unit of time.
  double most_work_;
  const Stopwatch& clock_;
  Tuning& tuning_;
  double target_;
  TestEnsemble trial_;
  TestEnsemble confirmation_;
};

}  // namespace

Tuning tune(const Dynamics& dynamics, const Config& config, const Trainer& trainer) {
  if (!config.tolerance.given())
    fail_input(
        "tune needs tolerance.relative, the error to meet over the saved times, or tolerance.mse, the error "
        "at the end. Add one, as in --set "
        "tolerance.relative=1e-5");
  if (config.system.spectral() && (config.simulate.backward || !config.simulate.times.empty()))
    fail_input(
        "{} has fixed steps forward only. Tune it with a positive simulate.duration in place of "
        "simulate.times",
        config.system.name());
  if (Config::require_duration(config.simulate.duration, "simulate") == 0)
    fail_input("simulate.duration is 0, so there is nothing to tune. Give the duration of your run");
  const Stopwatch clock;
  Tuning tuning;
  const Reference reference = find_reference(dynamics, config);
  // An MSE with no step and no precision asks for the fastest of all, and gets float64 only if it must.
  Config tried = config;
  if (config.precision_implied && config.tolerance.relative == 0) tried.precision = Precision::float32;
  for (bool again = true; again; tried.precision = config.precision) {
    tuning = {.goal = {config.tolerance}, .precision = tried.precision, .obstacle = reference.obstacle};
    if (tuning.obstacle.empty()) Search(dynamics, tried, trainer, reference, clock, tuning).run();
    again = !tuning.winner && tried.precision != config.precision;
  }
  tuning.seconds = clock.seconds();
  return tuning;
}

}  // namespace neurvec::detail

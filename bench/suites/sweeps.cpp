// `simulate --tune` from start to exit, against the same command with the best adaptive solver already known.
#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include <neurvec/bench/real_models.hpp>
#include <neurvec/host/accuracy/plain_search.hpp>
#include <neurvec/host/solver/source.hpp>
#include <neurvec/host/support/numbers.hpp>
#include <neurvec/host/support/process.hpp>

namespace neurvec::detail {
namespace {

constexpr double sweep_tolerance = 1e-5;
/// Each run has the trajectories that take the plain solver this long, or more.
constexpr double sweep_seconds = 22;
constexpr Index sampled_trajectories = 4096;

Index least_trajectories(const std::string& model) {
  return model == "robertson" ? 30000000 : model == "oregonator" ? 10000000 : 0;
}

/// Unlike --tune it tries every scheme, finely and with no margin, and its own time is not counted.
class BestAdaptive {
 public:
  BestAdaptive(const Bench& bench, const Ensembles& model)
      : config_(load_config(model.file())),
        dynamics_(dynamics_of(bench.context, config_.system)),
        inputs_(Source(config_, Stream::evaluation, sampled_trajectories).all(bench.device())),
        timeline_(run_timeline(config_.simulate, Method::automatic(reference_rtol))),
        truth_(accurate_trace(dynamics_, Method::automatic(reference_rtol), timeline_, inputs_)) {
    if (model.stiff) schemes_.push_back(Scheme::rodas5p);
    if (model.explicit_schemes) schemes_.insert(schemes_.end(), {Scheme::dop853, Scheme::tsit5});
  }

  PlainChoice fastest(double error) const {
    std::vector<Method> methods;
    std::vector<Timed> timers;
    for (const Scheme scheme : schemes_) {
      for (const bool by_size : {false, true}) {
        methods.push_back(loosest(scheme, by_size, error));
        timers.emplace_back(Timer(dynamics_, {methods.back()}, Precision::float64, timeline_, inputs_));
      }
    }
    const std::vector<double> seconds = best_times(timers, 3);
    const auto least = std::min_element(seconds.begin(), seconds.end());
    return {.method = methods[least - seconds.begin()], .seconds = *least / sampled_trajectories};
  }

  /// By how much its steps must grow for it to be as accurate as the run that gave this report.
  double growth(const Method& method, const Json& report) const {
    const Json& tuning = report["tuning"];
    const double error =
        tuning["corrector"].is_null()
            ? relative_error(solve(read_method({&tuning["solver"], "solver"}, config_.system, {})), truth_)
            : report["audit"]["relative_error"].get<double>();
    return work_of(solve(loosest(method.scheme, !method.state_atols.empty(), error)).steps, method) /
           work_of(solve(method).steps, method);
  }

 private:
  Trace solve(const Method& method) const {
    return trace(dynamics_, {method}, Precision::float64, timeline_, inputs_);
  }

  Method loosest(Scheme scheme, bool by_size, double error) const {
    PlainSearch search(
        {.system = config_.system,
         .duration = timeline_.duration,
         .solve = [this](const Method& method) { return solve(method); },
         .error_of = [this](const Trace& result) { return std::pow(relative_error(result, truth_), 2); },
         .rtols = {.limit = error * error, .precision = Precision::float64},
         .sizes = output_sizes(truth_)});
    return search.loosest(scheme, by_size).method;
  }

  Config config_;
  Dynamics dynamics_;
  std::vector<double> inputs_;
  Timeline timeline_;
  Trace truth_;
  std::vector<Scheme> schemes_ = {Scheme::automatic};
};

std::string choice_text(const Json& tuning) {
  const Json& corrector = tuning["corrector"];
  if (corrector.is_null()) return "plain";
  const auto pieces = corrector["pieces"].get<int>();
  return fmt::format("{} piece{}{}", pieces, pieces == 1 ? "" : "s",
                     corrector["frozen_steps"].get<int>() > 0 ? " on a grid" : "");
}

std::vector<Json> race_sweep(const Bench& bench, const Ensembles& model) {
  const BestAdaptive adaptive(bench, model);
  const PlainChoice plain = adaptive.fastest(sweep_tolerance);
  const double wanted = sweep_seconds / plain.seconds;
  const double unit = std::pow(10.0, std::floor(std::log10(wanted)) - 1);
  const Index count =
      std::max(least_trajectories(model.name), static_cast<Index>(unit * std::ceil(wanted / unit)));
  const ScratchFolder scratch(bench.out);
  const auto simulate = [&](Index trajectories, const Settings& options) {
    Settings arguments = {"simulate",  model.file().string(),
                          "--stats",   (scratch.path() / "stats.csv").string(),
                          "--quiet",   "--json",
                          "--device",  bench.device().facts().id,
                          "--threads", std::to_string(bench.device().workers()),
                          "--set",     fmt::format("simulate.trajectories={}", trajectories)};
    arguments.insert(arguments.end(), options.begin(), options.end());
    Finished run = run_program(arguments, scratch.path(), 1, true);
    run.output.erase(0, run.output.find("{\n"));  // any warning
    return run;
  };
  const auto error_of = [](const Finished& run) {
    return Json::parse(run.output)["audit"]["relative_error"].get<double>();
  };

  const Settings known = {"--set", "solver=" + to_json(plain.method).dump()};
  simulate(8, known);  // a GPU compiles its kernels
  const Finished baseline = simulate(count, known);

  const Settings tune = {"--tune", "--set", fmt::format("tolerance.relative={}", sweep_tolerance)};
  if (bench.device().facts().gpu) simulate(count, tune);
  const Finished tuned = simulate(count, tune);
  // A run that misses its tolerance keeps its row, and has no speedup.
  const auto speedup = [&](double seconds, const Finished& run) {
    return error_of(run) <= sweep_tolerance ? Json(seconds / run.seconds) : Json("missed");
  };
  const Json report = Json::parse(tuned.output);
  const Json& tuning = report["tuning"];
  return {model.name,
          static_cast<double>(count) / 1e6,
          name_of(plain.method.scheme),
          baseline.seconds,
          error_of(baseline),
          choice_text(tuning),
          tuning["seconds"],
          tuned.seconds,
          error_of(tuned),
          speedup(baseline.seconds, tuned),
          speedup(adaptive.growth(plain.method, report) * baseline.seconds, tuned)};
}

}  // namespace

void sweeps_suite(Bench& bench) {
  ResultTable table{
      .name = "sweeps",
      .caption =
          "Whole runs of `simulate --stats` to a relative error of 1e-5, in float64. The baseline is the "
          "fastest adaptive solver that just meets it on 4,096 trajectories, found beforehand. Errors are "
          "the audit's. For the last column, the baseline's time "
          "is scaled by the steps that it needs to be as accurate as the tuned run.",
      .columns = {"model", "millions", "baseline", "its seconds", "its error", "--tune chose", "in seconds",
                  "whole seconds", "error", "speedup", "at equal error"}};
  for (const Ensembles& model : real_models) {
    bench.note(model.name);
    table.add(race_sweep(bench, model));
  }
  bench.report(table);
}

}  // namespace neurvec::detail

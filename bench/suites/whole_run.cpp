// One correction for the whole run, its training apart, against the fastest plain solver at the same
// tolerance.
#include <fmt/format.h>

#include <neurvec/bench/bench.hpp>
#include <neurvec/host/solver/source.hpp>

namespace neurvec::detail {
namespace {

struct WholeRun {
  const char* file;
  const char* tolerance;
  double duration;
  /// 0 for the end alone.
  double save_every;
};

std::vector<Json> race_whole_run(const Bench& bench, const WholeRun& row) {
  const Config config =
      load_config(Bench::shared_file(row.file),
                  {R"(corrector={"span": "run"})", "solver=null", "train=null", "precision=float64",
                   fmt::format("tolerance.{}", row.tolerance),
                   fmt::format(R"(simulate={{"duration": {}, "save_every": {}}})", row.duration,
                               row.save_every > 0 ? row.save_every : row.duration)});
  const TrainingReport training = bench.context.train(Access::wrap(config));
  const TrainedModel& model = Access::open(training.model);
  const Json record = Json::parse(training.json);

  const Dynamics dynamics = dynamics_of(bench.context, config.system);
  const std::vector<double> inputs = Source(config, Stream::evaluation, 16384).all(bench.device());
  const Method reference = Method::automatic(reference_rtol);
  const Timeline timeline = run_timeline(config.simulate, reference);
  const auto ensemble_of = [&](const std::vector<double>& sample) {
    return TestEnsemble{.dynamics = dynamics,
                        .precision = config.precision,
                        .times = config.simulate,
                        .interval = common_interval(config.simulate),
                        .inputs = sample,
                        .truth = accurate_trace(dynamics, reference, timeline, sample),
                        .goal = {config.tolerance},
                        .timed_with_saves = true};
  };
  const TestEnsemble sample = ensemble_of(Source(config, Stream::evaluation, 1024).all(bench.device()));
  const Goal& goal = sample.goal;
  const double error = ensemble_of(inputs).error_of(model.corrected());
  require_accurate("the corrected error", error, goal.limit());
  const Method plain = find_baselines(sample, goal.limit(), 1e5).reached.at(0).method;
  const std::vector<double> seconds =
      best_times({Timer(dynamics, {plain}, config.precision, run_timeline(config.simulate, plain), inputs),
                  Timer(dynamics, model.corrected(), config.precision, timeline, inputs)},
                 2);
  const Json& corrector = record["corrector"];
  return {Path(row.file).stem().string(),
          row.duration,
          timeline.frames() - 1,
          goal.text(goal.limit()),
          record["seconds"],
          corrector["pieces"],
          100 * corrector["coverage"].get<double>(),
          goal.reported(error),
          fmt::format("{}{}", plain.adaptive() ? "adaptive " : "", name_of(plain.scheme)),
          seconds[0] / seconds[1]};
}

}  // namespace

void whole_run_suite(Bench& bench) {
  ResultTable table{
      .name = "whole_run",
      .caption =
          "One correction for the whole run, in float64, on 16,384 unseen inputs. The speedup leaves out "
          "training, and is over the fastest plain solver, fixed or adaptive, that meets the tolerance.",
      .columns = {"example", "T", "saves", "tolerance", "training, s", "pieces", "corrected, %", "error",
                  "baseline", "speedup"}};
  for (const WholeRun& row : {WholeRun{"examples/elastic_pendulum.json", "mse=1e-12", 8.5, 0},
                              WholeRun{"examples/double_pendulum.json", "mse=1e-12", 8.5, 0},
                              WholeRun{"models/kepler.json", "relative=1e-6", 20, 5},
                              WholeRun{"examples/elastic_pendulum.json", "mse=1e-12", 8.5, 0.1},
                              WholeRun{"examples/double_pendulum.json", "mse=1e-12", 8.5, 0.1},
                              WholeRun{"examples/sir_sweep.json", "mse=1e-10", 120, 4},
                              WholeRun{"examples/lorenz_sweep.json", "mse=1e-9", 1, 0},
                              WholeRun{"examples/henon_heiles.json", "mse=1e-9", 42.5, 0}}) {
    bench.note(row.file);
    table.add(race_whole_run(bench, row));
  }
  bench.report(table);
}

}  // namespace neurvec::detail

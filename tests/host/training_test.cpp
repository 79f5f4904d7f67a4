// The accuracy that the examples promise, on initial states that training never saw.
#include <filesystem>

#include <neurvec/host/evaluate/evaluate.hpp>
#include <neurvec/host/train/report.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {
namespace {

/// A quicker reference, no less accurate than the default.
Config example(const std::string& name, Settings settings = {}) {
  settings.insert(settings.begin(), R"(evaluate.reference={"scheme": "dop853", "step": 0.02})");
  return load_config(Path(NEURVEC_SOURCE) / "examples" / (name + ".json"), seeded(settings));
}

TrainedModel trained(const Config& config, const TrainedModel* from = nullptr) {
  return train(Dynamics(cpu_device(), config.system), config, {.from = from, .measure = false}).model;
}

Evaluation judged(const Config& config, const TrainedModel& model) {
  return evaluate(Dynamics(cpu_device(), config.system), config, model,
                  {.find_baseline = false, .timing_budget = 0});
}

TrainedModel check_example(const std::string& name, double mse,
                           const std::string& setting = "precision=float32") {
  INFO(name);
  TrainedModel model = trained(example(name, {setting}));
  CHECK(judged(example(name, {setting, "precision=float64"}), model).corrected.mse.back() <= mse);
  const Evaluation single = judged(example(name, {setting}), model);
  CHECK(single.corrected.mse.back() <= 2 * single.fine.mse.back());
  CHECK(single.corrected.mse.back() <= single.coarse.mse.back() / 1000);
  return model;
}

/// The MSE of single steps, from states all along unseen trajectories. It is what a fit minimises, and far
/// steadier from seed to seed than the error at the end of a run, in which the steps' errors may add up or
/// cancel.
double step_error(const Config& config, const TrainedModel& model) {
  const Dynamics dynamics(cpu_device(), config.system);
  const Method& accurate = config.evaluate.reference;
  const double step = config.solver.step;
  const Trace paths = accurate_trace(dynamics, accurate, make_timeline(0, config.train.duration, step, step),
                                     Source(config, Stream::evaluation, 64).all(cpu_device()));
  Values states;
  for (Index state = 0; state < paths.states; ++state) {
    for (Index frame = 0; frame + 1 < paths.frames; ++frame)
      states.insert(states.end(), paths.frame(frame)[state], paths.frame(frame)[state] + paths.trajectories);
  }
  const Timeline once = make_timeline(0, step, step);
  return error_curve(trace(dynamics, model.corrected(), Precision::float64, once, states),
                     accurate_trace(dynamics, accurate, once, states))
      .back();
}

struct Stopped : std::exception {};

}  // namespace

TEST_CASE("the elastic pendulum reaches its accuracy", "[training]") {
  const TrainedModel model = check_example("elastic_pendulum", 1e-12);
  CHECK(judged(example("elastic_pendulum", {"precision=float64", "evaluate.duration=50"}), model)
            .corrected.mse.back() <= 1e-10);
}

TEST_CASE("the double pendulum reaches its accuracy", "[training]") {
  check_example("double_pendulum", 1e-11);
}

TEST_CASE("Hénon-Heiles reaches its accuracy, and keeps its energy", "[training]") {
  const TrainedModel model = check_example("henon_heiles", 3e-8);
  CHECK(judged(
            example("henon_heiles", {"precision=float64", "evaluate.duration=500", "evaluate.fine.step=0.1"}),
            model)
            .corrected.energy_drift.back() <= 1e-5);
}

TEST_CASE("a skip alone is exact for the spring chain, on RK4 and on Euler", "[training]") {
  check_example("spring_chain", 1e-20);
  check_example("spring_chain", 1e-20, "solver.scheme=euler");
}

TEST_CASE("one gated corrector serves a whole SIR sweep", "[training]") {
  const Config config = example("sir_sweep", {"evaluate.reference.step=0.4", "evaluate.fine.step=1"});
  const Evaluation evaluation = judged(config, trained(config));
  CHECK(evaluation.corrected.mse.back() <= evaluation.coarse.mse.back() / 100);
}

TEST_CASE("fine-tuning learns a new range and keeps the old one", "[training]") {
  const auto on = [](const std::string& range, int width = 24) {
    return example("elastic_pendulum", {"precision=float64", "train.trajectories=3000", "train.duration=10",
                                        "train.iterations=150", "corrector.hidden=" + std::to_string(width),
                                        "initial.theta={\"uniform\": " + range + "}"});
  };
  const Config near = on("[0, 0.3]");
  const Config far = on("[0.3, 0.5]");
  const TrainedModel first = trained(near);

  // The same units now serve both ranges, so the old one gives up a little.
  const TrainedModel tuned = trained(far, &first);
  CHECK(step_error(far, tuned) < step_error(far, first) / 5);
  CHECK(step_error(near, tuned) < 10 * step_error(near, first));
  CHECK(tuned.network.highest[0] > 0.49);
  CHECK(tuned.replay_set.size() > first.replay_set.size());

  // With more units, every step is more accurate than it was, on the old range too.
  const TrainedModel widened = trained(on("[0.3, 0.5]", 40), &first);
  CHECK(step_error(far, widened) < step_error(far, first) / 50);
  CHECK(step_error(near, widened) < step_error(near, first) / 2);

  for (const TrainedModel* const model : {&tuned, &widened})
    CHECK(judged(near, *model).corrected.mse.back() < 1e-12);
}

TEST_CASE("a resumed fit gives the same model as an unbroken one", "[training]") {
  for (const char* const optimizer : {"train.optimizer=adam", "train.optimizer=levenberg_marquardt"}) {
    const Settings settings = {optimizer,
                               "train.trajectories=100",
                               "train.duration=1",
                               "train.epochs=5",
                               "train.batch_size=300",
                               "train.iterations=15",
                               "train.checkpoint_seconds=0",
                               "corrector.hidden=[5]"};
    const Config config = elastic(settings);
    const Dynamics dynamics(cpu_device(), config.system);
    const ScratchFolder folder(std::filesystem::temp_directory_path());
    const Path path = folder.path() / "checkpoint";
    Index first_step = 0;
    CHECK_THROWS_AS(train(dynamics, config,
                          {.checkpoint = path,
                           .watch =
                               [](Index step) {
                                 if (step == 8) throw Stopped();
                               }}),
                    Stopped);
    Config changed = config;
    ++changed.seed;
    CHECK_REFUSED(train(dynamics, changed, {.checkpoint = path, .resume = true}), "other settings: seed");
    const Training resumed =
        train(dynamics, config, {.checkpoint = path, .resume = true, .watch = [&](Index step) {
                                   first_step = first_step > 0 ? first_step : step;
                                 }});
    const Training unbroken = train(dynamics, config);
    CHECK(first_step == 8);
    CHECK(encode_model(resumed.model) == encode_model(unbroken.model));
    CHECK(loss_log(resumed) == loss_log(unbroken));
  }
}

TEST_CASE("a deep network is trained by Adam and finished by least squares", "[training]") {
  const Config config =
      elastic({"corrector.hidden=[12, 12]", "train.trajectories=200", "train.duration=5", "train.epochs=3"});
  const Training training = train(Dynamics(cpu_device(), config.system), config);
  CHECK(training.history.size() == 4);
  CHECK(training.history[3].validation < training.history[2].validation / 10);
}

TEST_CASE("a diverged fit is an error, and so is a training trajectory that blows up", "[training]") {
  for (const char* const rate : {"train.learning_rate=1e3", "train.learning_rate=1e30"}) {
    CHECK_THROWS_WITH(trained(elastic({"train.optimizer=adam", rate, "train.trajectories=50",
                                       "train.duration=1", "train.epochs=5"})),
                      containing("diverged"));
  }
  CHECK_THROWS_AS(trained(elastic({"train.optimizer=adam", "train.learning_rate=1e30",
                                   "train.trajectories=50", "train.duration=1", "train.epochs=5"})),
                  RunError);
  CHECK_THROWS_WITH(trained(elastic({"initial.r=0", "train.trajectories=50", "train.duration=1"})),
                    containing("blew up"));
}

}  // namespace neurvec::detail

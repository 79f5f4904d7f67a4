#include <algorithm>
#include <cmath>
#include <numeric>

#include <neurvec/host/accuracy/trace.hpp>
#include <neurvec/host/train/train.hpp>
#include <neurvec/kernels/cpu/philox.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {
namespace {

/// One mass of 1 between springs of 0.5: q'' = -q.
Config oscillator(const Settings& settings = {}) {
  return parse_config(
      R"({"system": {"name": "spring_chain", "size": 1, "parameters": {"m": 1, "k": 0.5}}, "precision": "float64"})",
      seeded(settings));
}

Values column_of(const Trace& result, Index trajectory) {
  Values values;
  for (Index row = 0; row < result.frames * result.states; ++row)
    values.push_back(result.values[row * result.trajectories + trajectory]);
  return values;
}

}  // namespace

TEST_CASE("a timeline ends on time, and saves on the step grid", "[solver]") {
  CHECK(make_timeline(0, 15, 1, 4).times() == Values{0, 4, 8, 12, 15});
  CHECK(make_timeline(0, 1, 0.3, 0.3).times() == Values{0, 0.3, 0.6, 0.9, 1});
  CHECK(make_timeline(0, 1, 0.3, 0.6).times() == Values{0, 0.6, 1});
  CHECK(make_timeline(2, 0.3, 0.1, 0.1).times() == Values{2, 2.1, 2.2, 2.3});
  CHECK(make_timeline(0, 0.3, 0.1).remainder == 0);
  CHECK(make_timeline(0, 0.1, 0.1).times() == Values{0, 0.1});
  CHECK(make_timeline(0, 0.05, 0.1, 0.1).times() == Values{0, 0.05});
  CHECK(make_timeline(3, 0, 0.1, 0.1).times() == Values{3});
  CHECK_REFUSED(make_timeline(0, 1, 0.1, 0.25), "nearest valid values are 0.2 and 0.3");
  CHECK_REFUSED(make_timeline(0, 1e9, 1e-9), "limit");
}

TEST_CASE("every frame is at its time, for any count and duration", "[solver]") {
  const Dynamics dynamics(tested_device(), oscillator().system);
  for (const Index count : {1, 127, 257}) {
    Values inputs(2 * count);
    std::iota(inputs.begin(), inputs.begin() + count, 1);
    for (const auto& [duration, save_every] :
         {std::pair{0.0, 0.0}, {0.3, 0.0}, {0.1, 0.0}, {1.0, 0.3}, {1.0, 0.6}, {4.5, 1.2}, {4.6, 0.3}}) {
      const Timeline timeline = make_timeline(0, duration, 0.3, save_every);
      Values expected;
      for (const double t : timeline.times()) {
        for (Index i = 0; i < 2 * count; ++i)
          expected.push_back(inputs[i % count] * (i < count ? std::cos(t) : -std::sin(t)));
      }
      CHECK(max_difference(
                trace(dynamics, {{Scheme::dop853, 0.3}}, Precision::float64, timeline, inputs).values,
                expected) < 1e-8);
    }
  }
}

TEST_CASE("a run that takes many launches has the bits of one that takes few", "[solver][cpu_only]") {
  const Config config =
      parse_config(R"j({"system": {"states": ["x", "v"], "equations": {"x": "v", "v": "cos(2*t) - x"}}})j");
  const Dynamics dynamics(cpu_device(), config.system);
  for (const double save_every : {0.0, 0.7, 7.0}) {
    const Timeline timeline = make_timeline(0, 20.0005, 0.001, save_every);
    const auto run = [&](Index count) {
      return column_of(
          trace(dynamics, {{Scheme::rk4, 0.001}}, Precision::float64, timeline, Values(3 * count)),
          count - 1);
    };
    Values exact;
    for (const double t : timeline.times())
      exact.insert(exact.end(),
                   {(std::cos(t) - std::cos(2 * t)) / 3, (2 * std::sin(2 * t) - std::sin(t)) / 3});
    const Values crowded = run(8000);
    CHECK(max_difference(crowded, exact) < 1e-11);
    CHECK(crowded == run(1));
  }
}

TEST_CASE("a corrected run takes its short last step accurately, without the network", "[solver]") {
  const Config config = oscillator({"solver.scheme=euler", "solver.step=0.3", "train.trajectories=40",
                                    "train.duration=0.3", "train.samples=40"});
  const Dynamics dynamics(tested_device(), config.system);
  const TrainedModel model = train(dynamics, config, {.measure = false}).model;
  const Trace result =
      trace(dynamics, model.corrected(), Precision::float64, make_timeline(0, 1, 0.3), {1, 0});
  CHECK(max_difference(result.values, {1, 0, std::cos(1.0), -std::sin(1.0)}) < 1e-13);
}

TEST_CASE("a trajectory that blows up is named with its time, and harms no other", "[solver]") {
  const Dynamics dynamics(tested_device(), parse_config(R"({"system": {"name": "henon_heiles"}})").system);
  constexpr Index count = 37;
  constexpr Index escaping = 5;
  const Timeline timeline = make_timeline(0, 6, 0.25, 0.25);
  for (const Route route : {Route::automatic, Route::gemm}) {
    const Solver solver{{Scheme::rk4, 0.25}, nullptr, {}, route};
    Values inputs(4 * count, 0.1);
    const Trace calm = trace(dynamics, solver, Precision::float32, timeline, inputs);
    inputs[count + escaping] = 3;
    const Trace result = trace(dynamics, solver, Precision::float32, timeline, inputs);
    const Values path = column_of(result, escaping);
    const auto first_bad =
        std::find_if(path.begin(), path.end(), [](double value) { return !std::isfinite(value); }) -
        path.begin();
    REQUIRE(result.failures.size() == 1);
    CHECK(result.failures[0].trajectory == escaping);
    CHECK(result.failures[0].time == timeline.time(first_bad / 4));
    CHECK(
        trace(dynamics, solver, Precision::float32, make_timeline(0, 6, 0.25), inputs).failures.at(0).time ==
        result.failures[0].time);
    for (const Index other : {escaping - 1, escaping + 1, count - 1})
      CHECK(max_difference(column_of(result, other), column_of(calm, other)) == 0);
  }
}

TEST_CASE("a trajectory's start depends only on the seed, the stream and its 64-bit index", "[solver]") {
  Device& device = tested_device();
  const auto start = [&](const Settings& settings, Stream stream, Index total, Index index) {
    return Source(elastic(settings), stream, total).pick(device, {index})[0];
  };
  const double theta = start({}, Stream::training, 10, 3);
  CHECK(Source(elastic(), Stream::training, 300).all(device)[3] == theta);
  CHECK(start({R"(initial.r={"normal": [10, 1]})"}, Stream::training, 10, 3) == theta);
  CHECK(start({}, Stream::evaluation, 10, 3) != theta);
  CHECK(start({"seed=" + std::to_string(test_seed() + 1)}, Stream::training, 10, 3) != theta);
  CHECK(start({}, Stream::training, max_trajectories, (Index{1} << 32) + 3) != theta);
}

TEST_CASE("an ensemble's draws are those of Philox on one trajectory at a time", "[solver]") {
  const Config config =
      elastic({R"(initial={"theta": {"normal": [0, 1]}, "r": 10, "theta_dot": {"uniform": [1, 2]},
      "r_dot": {"loguniform": [1, 9]}})",
               "seed=123456789012345"});
  const Index count = 201;
  const Values drawn = Source(config, Stream::tuning, count).all(tested_device());
  Values expected(drawn.size());
  for (Index i = 0; i < count; ++i) {
    CpuPhilox generator({.seed = config.seed, .stream = Stream::tuning, .index = i});
    for (Index row = 0; row < 4; ++row)
      expected[row * count + i] =
          config.initial.distributions[row].value_or(Distribution{}).draw(generator, i, count);
  }
  CHECK(max_difference(drawn, expected) < 1e-14);
}

TEST_CASE("distributions have their moments, and Hénon-Heiles its energy window", "[solver]") {
  Device& device = tested_device();
  const Config config = elastic(
      {R"(initial={"theta": {"uniform": [2, 5]}, "r": {"normal": [10, 3]}, "theta_dot": {"linspace": [1, -1]}, "r_dot": "theta - l0"})"});
  const Buffer<double> inputs(device, Source(config, Stream::simulation, 16001).all(device), 4);
  const std::vector<Moments> rows = moments_of(device, inputs.view());
  // The bounds are over six standard errors of each mean.
  CHECK(max_difference({rows[0].mean, rows[0].deviation(), rows[0].min, rows[0].max},
                       {3.5, 3 / std::sqrt(12), 2, 5}) < 0.05);
  CHECK(max_difference({rows[1].mean, rows[1].deviation()}, {10, 3}) < 0.15);
  CHECK(max_difference({rows[2].mean, rows[2].min, rows[2].max, rows[3].mean},
                       {0, -1, 1, rows[0].mean - 10}) < 1e-12);

  const std::string star = R"({"system": {"name": "henon_heiles"}})";
  const Values energies =
      Dynamics(device, parse_config(star).system)
          .energies(Source(parse_config(star, seeded()), Stream::simulation, 300).all(device));
  const auto [lowest, highest] = std::minmax_element(energies.begin(), energies.end());
  CHECK(max_difference({*lowest, *highest}, {1.0 / 12 + 0.002, 1.0 / 6 - 0.002}) <= 0.002);
  CHECK_REFUSED(Source(parse_config(star, {"initial.px=3"}), Stream::simulation, 1000).all(device),
                "energy_window");
}

TEST_CASE("Adam on shuffled batches learns, and keeps its best weights", "[solver]") {
  const Config config = elastic({"train.optimizer=adam", "train.trajectories=30", "train.duration=1",
                                 "train.target.step=0.02", "train.epochs=12", "train.batch_size=50",
                                 "train.learning_rate=0.03", "corrector.hidden=[6]", "corrector.skip=none"});
  const Training training = train(Dynamics(tested_device(), config.system), config, {.measure = false});
  CHECK(training.samples == 270);
  // With no correction the loss is 1. The three trajectories that are held out are too few to judge the fit
  // by.
  CHECK(training.history.back().training < 0.4);
  CHECK(training.history.back().training < training.history.front().training);
  printf("L %g %g\n", training.history.front().training, training.history.back().training);
  for (const Losses& losses : training.history) CHECK(training.model.validation_loss <= losses.validation);
}

}  // namespace neurvec::detail

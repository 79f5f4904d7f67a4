// The public interface, and that the program and the library give the same.
#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <nlohmann/json.hpp>
#include <numbers>
#include <numeric>
#include <thread>

#include <neurvec/host/backend/module.hpp>
#include <neurvec/host/files/npy.hpp>
#include <neurvec/host/neurvec.hpp>
#include <neurvec/host/support/process.hpp>
#include <neurvec/tests/api/samples.hpp>

namespace neurvec::detail {

namespace {

namespace fs = std::filesystem;
using samples::decay;
using samples::pendulum;
using samples::with;

// NOLINTNEXTLINE(bugprone-throwing-static-initialization): so short a string allocates nothing
const Options on_cpu{.device = "cpu"};

/// Keeps what a Context says.
struct Transcript {
  std::vector<Message> messages;

  Listener listener() {
    return [this](const Message& message) { messages.push_back(message); };
  }
  Index count(Message::Kind kind, const std::string& part = "") const {
    return std::count_if(messages.begin(), messages.end(), [&](const Message& message) {
      return message.kind == kind && contains(message.text, part);
    });
  }
};

Values last_states(const Trajectories& result) {
  return {result.values.end() - result.count * std::ssize(result.states), result.values.end()};
}

/// What the program writes, as [time][trajectory][state].
Values from_the_program(const Path& config, const Settings& settings, const Settings& options = {}) {
  const ScratchFolder folder(fs::temp_directory_path());
  Settings command = {(library_folder() / "../bin/neurvec").string(),
                      "simulate",
                      config.string(),
                      "--device",
                      "cpu",
                      "--out",
                      (folder.path() / "u.npy").string()};
  for (const std::string& setting : seeded(settings)) command.insert(command.end(), {"--set", setting});
  command.insert(command.end(), options.begin(), options.end());
  const ProcessResult result = run_process(command);
  INFO(result.output);
  REQUIRE(result.status == 0);
  const NpyArray array(folder.path() / "u.npy", 0);
  const Values by_state = array.read(0, array.trajectories());
  Values values;
  for (Index frame = 0, size = array.columns() * array.trajectories(); frame < array.frames(); ++frame) {
    const Values part =
        transposed({by_state.begin() + frame * size, by_state.begin() + (frame + 1) * size}, array.columns());
    values.insert(values.end(), part.begin(), part.end());
  }
  return values;
}

Configuration small_training() {
  return pendulum({"train.trajectories=300", "train.duration=2", "train.iterations=15",
                   "corrector.hidden=[8]", "evaluate.trajectories=32", "evaluate.duration=1"});
}

}  // namespace

TEST_CASE("real models match SciPy, and give the program's bits", "[context]") {
  Context context(on_cpu);
  for (const auto& [name, step] : {std::pair{"hodgkin_huxley", "0.01"}, std::pair{"repressilator", "0.05"}}) {
    INFO(name);
    const Path path = source_path(std::string("bench/models/") + name + ".json");
    const Settings settings = {"solver.scheme=tsit5", std::string("solver.step=") + step,
                               "simulate.trajectories=131"};
    const Configuration configuration = with(Configuration::from_file(path), settings);
    CHECK(context.simulate(configuration).values == from_the_program(path, settings));

    const Json expected = read_json(data_path(std::string("models/") + name + ".expected.json"));
    const Values initial = flattened(expected["initial"]);
    const Values parameters = flattened(expected["parameters"]);
    const Values states = flattened(expected["states"]);
    const Trajectories result =
        context.simulate(configuration, {.initial = {.array = initial}, .parameters = {.array = parameters}});
    CHECK(max_difference({result.values.end() - std::ssize(states), result.values.end()}, states) < 1e-5);
  }
}

TEST_CASE("records and a table's rows come from arrays, and observations and events return", "[context]") {
  const Values records = {7, 0, 2, 7, 1, 0, 9, 0.5, 4, 9, 1, 0};
  const Values inflows = {0, 0, 3, 3};
  const Configuration configuration =
      decay({R"(system.tables={"u": {"x": [0, 1], "y": [[0, 0]]}})", "system.equations.y=u(t) - rate*y",
             R"(system.events=[{"name": "late", "at": 0.75}])", "simulate.trajectories=null"});
  const Trajectories result = Context(on_cpu).simulate(
      configuration, {.records = {.table = {.array = records, .columns = {"ID", "TIME", "AMT"}}},
                      .tables = {{"u", {.y = {inflows.data(), {2, 2}}}}},
                      .keep_events = true});
  CHECK(result.subjects == Settings{"7", "9"});
  CHECK(result.event_names == Settings{"late"});
  const auto agree = [](double a, double b) { return std::abs(a - b) < 1e-9; };
  CHECK(std::ranges::equal(result.observations,
                           Values{0, 1, 3 * std::exp(-1), 1,  //
                                  1, 1, 3 + 2 * std::exp(-0.5), 0.5},
                           agree));
  CHECK(std::ranges::equal(result.events,
                           Values{0, 0, 0.75, 3 * std::exp(-0.75), 0.75,  //
                                  1, 0, 0.75, 3 + 2 * std::exp(-0.25), 0.25},
                           agree));
}

TEST_CASE("simulate.model corrects through every door, found from the configuration's folder", "[context]") {
  const Path path = data_path("version_1/config.json");
  const Settings plain = {"simulate.trajectories=40"};
  const Settings named = {"simulate.trajectories=40", "simulate.model=model.safetensors"};
  const Model model = Model::load(data_path("version_1/model.safetensors"));
  const Values corrected = from_the_program(path, named);
  CHECK(corrected != from_the_program(path, plain));
  CHECK(neurvec::simulate(with(Configuration::from_file(path), named), {}, on_cpu).values == corrected);
  CHECK(neurvec::simulate(with(Configuration::from_file(path), plain), model, {}, on_cpu).values ==
        corrected);

  Context context(on_cpu);
  const std::string text = read_file(path, max_json_bytes);
  CHECK(context.simulate(with(Configuration::from_json(text, path.parent_path()), named)).values ==
        corrected);
  CHECK_REFUSED(context.simulate(with(Configuration::from_json(text), named)), "model.safetensors");
  // A model that is passed takes the place of the key, as --model does.
  CHECK(context.simulate(with(Configuration::from_json(text), named), {.model = model}).values == corrected);
}

TEST_CASE("a tolerance that is missed, and a blow-up, reach the listener and the report", "[context]") {
  Transcript heard;
  Context context(on_cpu, heard.listener());
  const Report missed = context.simulate(pendulum({"solver.step=0.02", "tolerance.mse=1e-12"})).report;
  CHECK(missed.flawed);
  CHECK(contains(missed.warnings.at(0), "above tolerance.mse"));
  CHECK(heard.count(Message::Kind::warning, "above tolerance.mse") == 1);

  const Values on_the_pivot = {0.1, 10, 0, 0, 0.1, 0, 0, 0};
  const Trajectories failed = context.simulate(pendulum(), {.initial = {.array = on_the_pivot}});
  CHECK(failed.failures.at(0).trajectory == 1);
  CHECK(contains(failed.report.warnings.at(0), "trajectory 1 blew up"));

  const Report coarse = context.simulate(pendulum()).report;
  CHECK_FALSE(coarse.flawed);
  CHECK(contains(coarse.warnings.at(0), "shorter step"));

  const Trajectories tired =
      context.simulate(pendulum({"solver.rtol=1e-9", "solver.max_steps=5", "simulate.trajectories=2"}));
  CHECK(tired.failure_causes == std::vector(2, FailureCause::max_steps));
  CHECK(tired.steps.accepted + tired.steps.rejected == 10);

  const Trajectories adaptive = context.simulate(pendulum({"solver.rtol=1e-9"}));
  CHECK(adaptive.relative_error.value_or(1) < 1e-6);
  const Report& sound = adaptive.report;
  CHECK_FALSE(sound.flawed);
  CHECK(sound.warnings.empty());
  CHECK(heard.count(Message::Kind::note, "device: cpu") == 1);
}

TEST_CASE("a second call compiles nothing, whatever the parameters", "[context]") {
  Context context(on_cpu);
  context.simulate(decay());
  const ScratchFolder dumps(std::filesystem::temp_directory_path());
  setenv("NEURVEC_DUMP", dumps.path().c_str(), 1);
  const Values ends = last_states(context.simulate(decay({"system.parameters.rate=2"})));
  CHECK(std::filesystem::is_empty(dumps.path()));
  Context(on_cpu).simulate(decay());
  CHECK_FALSE(std::filesystem::is_empty(dumps.path()));
  unsetenv("NEURVEC_DUMP");
  CHECK(std::abs(ends[0] - std::exp(-2.0)) < 1e-11);
}

TEST_CASE("views of any type, order and stride give the same trajectories", "[context]") {
  Context context(on_cpu);
  const auto ends = [&](const Input& initial, const Input& parameters = {}) {
    return last_states(context.simulate(decay(), {.initial = initial, .parameters = parameters}));
  };
  const double e = std::exp(-1.0);
  const Values rows = {1, 10, 2, 20, 3, 30};
  const Values expected = ends({.array = rows});
  CHECK(max_difference(expected, {e, 11, 2 * e, 21, 3 * e, 31}) < 1e-11);
  const std::vector<float> columns = {1, 2, 3, 10, 20, 30};
  CHECK(ends({.array = {columns.data(), {3, 2}, {1, 3}}}) == expected);
  const Values backward = {30, 3, 20, 2, 10, 1};
  CHECK(ends({.array = {&backward[4], {3, 2}, {-2, 1}}, .columns = {"z", "y"}}) == expected);
  // A named column makes its parameter vary, and one row serves every trajectory.
  const Values sources = {1, 3};
  CHECK(max_difference(ends({.array = {rows.data(), {1, 2}}}, {.array = sources, .columns = {"source"}}),
                       {1, 11, 3 - 2 * e, 11}) < 1e-11);

  CHECK_REFUSED(ends({.array = {rows.data(), {2, 3}}}), "must be (trajectory, 2)");
  CHECK_REFUSED(ends({.array = {rows.data(), {5}}}), "not a whole number of rows");
  CHECK_REFUSED(ends({.array = {rows.data(), {3, 2}, {2}}}), "one stride for each");
  CHECK_REFUSED(ends({.array = Values{}}), "is empty");
  CHECK_REFUSED(ends({.array = Values{1, std::nan("")}}), "row 0 (counting from 0), column z is nan");
  CHECK_REFUSED(ends({.array = rows, .columns = {"y", "zz"}}), R"(Did you mean "z"?)");
  CHECK_REFUSED(ends({.array = rows, .columns = {"y", "y"}}), "occurs twice");
  CHECK_REFUSED(ends({.array = rows, .columns = {"y"}}), "no column z");
  CHECK_REFUSED(ends({.file = "a.csv", .array = rows}), "one or the other");
  CHECK_REFUSED(ends({}, {.array = sources}), "name the columns");
}

TEST_CASE("one run fills the caller's array, a file and statistics alike", "[context]") {
  constexpr int count = 301;
  const Configuration configuration =
      decay({R"(system.parameters.rate={"linspace": [1, 2]})", "simulate.trajectories=301",
             "stats.quantiles=[0.5]", R"(stats.range=[0.2, 0.3])", "stats.bins=1"});
  const ScratchFolder folder(fs::temp_directory_path());
  std::vector<float> values(std::size_t{4} * count);
  Values rates(count);
  ArraySink<float> sink(values, rates);
  Context context(on_cpu);
  const SimulationReport report = context.simulate(
      configuration, {}, {.sink = &sink, .trajectories = folder.path() / "u.npy", .keep_statistics = true});

  Values exact;
  Values found;
  for (int i = 0; i < count; ++i) {
    exact.push_back(std::exp(-rates[i]));
    found.push_back(values[std::size_t{2} * (count + i)]);
  }
  CHECK(max_difference({rates.front(), rates.back()}, {1, 2}) == 0);
  CHECK(max_difference(found, exact) < 1e-7);
  const Values filed = NpyArray(report.written.at(0), 0).read(0, count);
  CHECK(max_difference({filed.begin() + Index{2} * count, filed.begin() + Index{3} * count}, exact) < 1e-11);
  const EnsembleStatistics statistics = report.statistics.value_or(EnsembleStatistics{});
  CHECK(max_difference(
            {statistics.mean.at(2), statistics.min.at(2), statistics.max.at(2), statistics.quantiles.at(2)},
            {std::accumulate(exact.begin(), exact.end(), 0.0) / count, exact.back(), exact.front(),
             std::exp(-1.5)}) < 1e-11);
  CHECK(statistics.histograms.at(3 * 2 + 1) ==
        std::count_if(exact.begin(), exact.end(), [](double y) { return y >= 0.2 && y < 0.3; }));

  ArraySink<float> too_small({values.data(), 10});
  CHECK_REFUSED(context.simulate(configuration, {}, {.sink = &too_small}), "2 times of 301 trajectories");
  CHECK_REFUSED(context.simulate(decay({"simulate.trajectories=1e12"})), "would not fit in memory");
}

TEST_CASE("progress rises from 0 to 1, and every stage ends", "[context]") {
  Transcript heard;
  Context(on_cpu, heard.listener()).simulate(pendulum({"simulate.trajectories=5000"}));
  Values fractions;
  for (const Message& message : heard.messages) {
    if (message.kind == Message::Kind::progress) fractions.push_back(message.fraction);
  }
  CHECK(Values{fractions.at(0), fractions.back()} == Values{0, 1});
  CHECK(std::is_sorted(fractions.begin(), fractions.end()));
  CHECK(heard.count(Message::Kind::progress_end, "integrating") == 1);
}

TEST_CASE("a cancelled call stops, writes nothing, and leaves the Context usable", "[context]") {
  const ScratchFolder folder(fs::temp_directory_path());
  // It would take days, all between two saves.
  const Configuration endless = pendulum({"simulate.trajectories=256", "simulate.duration=1e10"});
  std::atomic<bool> started = false;
  Context context(
      on_cpu, [&](const Message& message) { started = started || message.kind == Message::Kind::progress; });
  const std::jthread other([&](const std::stop_token& stop) {
    while (!started && !stop.stop_requested()) std::this_thread::yield();
    std::this_thread::sleep_for(std::chrono::milliseconds(50));
    context.cancel();
  });
  CHECK_THROWS_AS(context.simulate(endless, {}, {.trajectories = folder.path() / "u.npy"}), Cancelled);
  CHECK(fs::is_empty(folder.path()));
  CHECK(context.simulate(pendulum()).count == 1000);
  context.cancel();
  CHECK_THROWS_AS(context.tune(pendulum({"tolerance.mse=1e-8"})), Cancelled);
  CHECK(context.simulate(pendulum()).count == 1000);
}

TEST_CASE("what a listener or a sink throws reaches the caller", "[context]") {
  struct Refusing : Sink {
    void write(const StateBlock& /*block*/) override { throw std::domain_error("full"); }
  } sink;
  CHECK_THROWS_AS(Context(on_cpu).simulate(pendulum(), {}, {.sink = &sink}), std::domain_error);
  Context context(on_cpu, [](const Message& message) {
    if (message.kind != Message::Kind::note) throw std::domain_error("enough");
  });
  CHECK_THROWS_AS(context.train(small_training()), std::domain_error);
}

TEST_CASE("cancelled training resumes to the model of an unbroken one", "[context]") {
  const ScratchFolder folder(fs::temp_directory_path());
  const Path path = folder.path() / "m.safetensors";
  Context* running = nullptr;
  Context context(on_cpu, [&](const Message& message) {
    if (message.kind == Message::Kind::progress && message.text == "training" && running != nullptr)
      std::exchange(running, nullptr)->cancel();
  });
  running = &context;
  CHECK_THROWS_AS(context.train(small_training(), {.out = path}), Cancelled);
  CHECK_FALSE(fs::exists(path));
  CHECK(fs::exists(path.string() + ".checkpoint"));
  context.train(small_training(), {.out = path, .resume = true});
  CHECK(Model::load(path).folded<double>().weights ==
        context.train(small_training()).model.folded<double>().weights);
  CHECK_REFUSED(context.train(small_training(), {.resume = true}), "no checkpoint to resume");
  CHECK_REFUSED(context.train(small_training(), {.from = Model::load(path), .out = path}), "would overwrite");
}

TEST_CASE("the library generates, trains on its own array, evaluates and tunes, all in memory", "[context]") {
  Context context(on_cpu);
  const Configuration configuration = small_training();
  Values data(std::size_t{21} * 300 * 4);
  ArraySink<double> sink(data);
  context.generate(configuration, {.sink = &sink});
  const TrainingReport from_data =
      context.train(configuration, {.data = {.array = {data.data(), {21, 300, 4}}}});
  const RunReport run = context.run(configuration);
  CHECK(from_data.model.folded<double>().weights == run.model.folded<double>().weights);
  CHECK(run.corrected.mse < run.coarse.mse / 1000);
  CHECK(run.written.empty());
  CHECK(context.evaluate(configuration, from_data.model, {.find_baseline = false, .timing_seconds = 0})
            .corrected.mse == run.corrected.mse);
  CHECK(contains(context.info(run.model).text, "rk4 at step 0.1"));

  const TuningReport tuned =
      context.tune(pendulum({"tolerance.mse=1e-6", "tune.seconds=0.1", "simulate.duration=2"}));
  Configuration chosen = tuned.configuration.value_or(configuration);
  CHECK(context.simulate(chosen.set("simulate.audit", "true"), {.model = tuned.model}).audit_mse.value_or(1) <
        1e-6);
}

TEST_CASE("threads that share a Context each get their own result", "[context]") {
  Context context(on_cpu);
  Values ends(4);
  {
    std::vector<std::jthread> threads(ends.size());
    for (int rate = 0; rate < 4; ++rate) {
      threads[rate] = std::jthread([&, rate] {
        ends[rate] =
            last_states(context.simulate(decay({"system.parameters.rate=" + std::to_string(rate)})))[0];
      });
    }
  }
  CHECK(max_difference(ends, {1, std::exp(-1.0), std::exp(-2.0), std::exp(-3.0)}) < 1e-10);
}

TEST_CASE("a simulation tunes itself, and says what it chose", "[context]") {
  Context context(on_cpu);
  // The plain solver follows 600 turns of the forcing, so no clock can make the choice a close one.
  const Configuration shaken = decay({R"(system.parameters.rate={"uniform": [0.5, 1]})",
                                      "system.equations.y=2000*cos(2000*t) - rate*y", "solver=null",
                                      "tolerance.relative=1e-5", "simulate.duration=2"});
  for (const Index count : {5, 1000000}) {
    const Trajectories result =
        context.simulate(with(shaken, {"simulate.trajectories=" + std::to_string(count)}), {.tune = true});
    REQUIRE(result.tuning);
    CHECK(result.tuning.value_or(ChosenSolver{}).corrected == (count > 5));
    double squares = 0;
    for (Index i = 0; i < count; ++i) {
      const double rate = result.parameters[i];
      const auto forced = [&](double t) {
        return 2000 * (rate * std::cos(2000 * t) + 2000 * std::sin(2000 * t)) / (rate * rate + 4e6);
      };
      squares += std::pow(result.at(1, i, 0) - forced(2) - (1 - forced(0)) * std::exp(-2 * rate), 2);
    }
    // The end of y is one of four saved values, and its size is below 1.
    CHECK(std::sqrt(squares / (4.0 * static_cast<double>(count))) < 1e-5);
  }
}

TEST_CASE("outputs, summaries and stops reach the caller", "[context]") {
  Context context(on_cpu);
  const Configuration configuration =
      decay({R"(system.parameters.rate={"grid": [0.5, 2, 4]})", "simulate.trajectories=4",
             R"(system.events=[{"name": "half", "when": "y < 0.5", "stop": true}])",
             R"(simulate.outputs={"twice": "2*y"})",
             R"(simulate.summaries={"when": {"first_time": "half"}, "area": {"integral": "y"}})"});
  const Trajectories result = context.simulate(configuration);
  CHECK(result.states == Settings{"twice"});
  CHECK(result.summary_names == Settings{"area", "when"});
  CHECK(result.stopped == 3);
  CHECK(max_difference(last_states(result), {2 * std::exp(-0.5), 1, 1, 1}) < 1e-10);
  REQUIRE(result.summaries.size() == 8);
  CHECK(std::isnan(result.summaries[1]));
  const double half = std::numbers::ln2;
  CHECK(max_difference({result.summaries.begin() + 2, result.summaries.end()},
                       {0.5, half, 1.0 / 3, half / 1.5, 0.25, half / 2}) < 1e-10);
  const EnsembleStatistics table = context.simulate(configuration, {}, {.keep_statistics = true})
                                       .summary_statistics.value_or(EnsembleStatistics{});
  CHECK(table.counts == std::vector<Index>{4, 3});
  CHECK(max_difference(table.min, {0.25, half / 2}) < 1e-10);
}

TEST_CASE("columns that lie apart are read in place, each with its own type and length", "[context]") {
  Context context(on_cpu);
  const std::vector<float> rates = {1, 9, 2, 9, 3};
  const Values source = {0.5};
  Input given{.columns = {"source", "rate"}, .column_arrays = {source, {rates.data(), {3}, {2}}}};
  const Trajectories result = context.simulate(decay(), {.parameters = given});
  CHECK(result.parameters == Values{1, 0.5, 2, 0.5, 3, 0.5});
  for (int i = 0; i < 3; ++i) {
    const double rest = 0.5 / (i + 1);
    CHECK(std::abs(result.at(1, i, 0) - rest - (1 - rest) * std::exp(-(i + 1))) < 1e-10);
  }
  given.column_arrays[0] = rates;
  CHECK_REFUSED(context.simulate(decay(), {.parameters = given}), "rate has 3 values and source has 5");
  given.column_arrays.pop_back();
  CHECK_REFUSED(context.simulate(decay(), {.parameters = given}), "Give one for each");
}

TEST_CASE("copies of a configuration share their code, and not its values or what varies", "[context]") {
  Context context(on_cpu);
  const Configuration shared = decay();
  for (const double rate : {2.0, 3.0}) {
    const Configuration copy = Configuration(shared).set("system.parameters.rate", std::to_string(rate));
    CHECK(std::abs(last_states(context.simulate(copy))[0] - std::exp(-rate)) < 1e-10);
    const Values given = {rate + 1, 0};
    const Input varying{.array = given, .columns = {"rate", "source"}};
    CHECK(std::abs(last_states(context.simulate(copy, {.parameters = varying}))[0] - std::exp(-rate - 1)) <
          1e-10);
  }
}

TEST_CASE("a Context gives derivatives as further states and summaries", "[context]") {
  Context context(on_cpu);
  auto configuration = Configuration::from_json(
      R"({"system": {"states": ["x"], "parameters": {"k": 2}, "equations": {"x": "-k*x"}},
      "initial": {"x": 3}, "solver": {"rtol": 1e-9}, "simulate": {"trajectories": 5, "duration": 1, "sensitivities": ["k", "x"]}})");
  const Trajectories forward = context.simulate(configuration);
  CHECK(forward.states == std::vector<std::string>{"x", "d(x)/d(k)", "d(x)/d(x)"});
  CHECK(std::abs(forward.at(1, 4, 1) + 3 * std::exp(-2)) < 1e-7);

  configuration.set("simulate.sensitivities", "null").set("simulate.gradients", R"(["k", "x"])");
  const Values weights = {1, 10};
  const Trajectories reverse =
      context.simulate(configuration, {.output_weights = {weights.data(), {2, 1, 1}}});
  CHECK(reverse.summary_names == std::vector<std::string>{"d(weighted sum)/d(k)", "d(weighted sum)/d(x)"});
  CHECK(max_difference(reverse.derivatives.gradient, {-150 * std::exp(-2), 5 + 50 * std::exp(-2)}) < 1e-6);
}

}  // namespace neurvec::detail

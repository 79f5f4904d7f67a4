// What stays on the GPU, and what crosses to the host.
#include <fmt/core.h>

#include <cmath>
#include <nlohmann/json.hpp>

#include <neurvec/host/train/train.hpp>
#include <neurvec/nn/detail/buffer.hpp>
#include <neurvec/tests/emulator/fixtures.hpp>

namespace neurvec::detail {
namespace {

/// x = exp(-k t) / k, but for the last few, which blow up.
Configuration decays(Index trajectories, const std::string& solver) {
  return Configuration::from_json(
             R"j({"system": {"states": ["x"], "parameters": {"k": {"lognormal": [0, 0.5]}, "n": {"linspace": [0, 1]}},
      "equations": {"x": "-k*x + if(n == 1, 1e200*x^2, 0)"}}, "initial": {"x": "1/k"}, "precision": "float64",
      "simulate": {"duration": 0.2, "save_every": 0.1, "audit": false},
      "stats": {"quantiles": [0.001, 0.5, 0.999], "bins": 20}})j")
      .set("solver", solver)
      .set("seed", std::to_string(test_seed()))
      .set("simulate.trajectories", std::to_string(trajectories));
}

constexpr const char* by_fixed_steps = R"({"step": 0.1})";
constexpr const char* by_adaptive_steps = R"({"scheme": "tsit5", "rtol": 1e-4})";

SimulationReport statistics_of(Context& context, const Configuration& configuration) {
  return context.simulate(configuration, {}, {.keep_statistics = true});
}

void check_alike(const SimulationReport& found, const SimulationReport& expected, double tolerance) {
  const EnsembleStatistics ours = found.statistics.value_or(EnsembleStatistics{});
  const EnsembleStatistics theirs = expected.statistics.value_or(EnsembleStatistics{});
  CHECK((found.failed == 1 && expected.failed == 1));
  CHECK(found.failures.at(0).trajectory == found.trajectories - 1);
  CHECK(ours.counts == std::vector<Index>(3, found.trajectories - 1));
  CHECK(ours.histograms == theirs.histograms);
  CHECK(max_difference(ours.quantiles, theirs.quantiles) <= tolerance);
  CHECK(max_difference(ours.max, theirs.max) <= tolerance);
  CHECK(max_difference(ours.mean, theirs.mean) < 1e-13 + tolerance);
}

ArrayView on_gpu(int gpu, const float* first, std::vector<Index> shape, std::vector<Index> strides) {
  ArrayView view(first, std::move(shape), std::move(strides));
  view.gpu = gpu;
  return view;
}

Config adam(const Settings& further = {}) {
  Settings settings = {"train.trajectories=24", "train.duration=0.5", "train.target.step=0.1",
                       "train.optimizer=adam",  "train.epochs=6",     "train.batch_size=32",
                       "corrector.hidden=[5]",  "precision=float32",  "train.checkpoint_seconds=0"};
  settings.insert(settings.end(), further.begin(), further.end());
  return elastic(settings);
}

}  // namespace

// scripts/kernel_resources.py reads the rows that this prints.
TEST_CASE("a run of statistics brings the host under a byte for each trajectory", "[traffic]") {
  const FreshMachine fresh;
  Context context = quiet_context("cuda:1");
  const auto bytes_of_run = [&](const Configuration& configuration) {
    emulator::counts() = {};
    CHECK(statistics_of(context, configuration).failed == 1);
    return std::pair(static_cast<double>(emulator::counts().bytes_to_host),
                     static_cast<double>(emulator::counts().bytes_to_device));
  };
  for (const auto& [label, solver] :
       {std::pair{"Fixed steps", by_fixed_steps}, {"Adaptive steps", by_adaptive_steps}}) {
    const auto [few_down, few_up] = bytes_of_run(decays(2048, solver).set("simulate.chunk", "1024"));
    const auto [many_down, many_up] = bytes_of_run(decays(6144, solver).set("simulate.chunk", "3072"));
    const double cut_down = bytes_of_run(decays(2048, solver).set("simulate.chunk", "512")).first;
    const double each_trajectory = (many_down - few_down) / 4096;
    const double each_chunk = (cut_down - few_down) / 2;
    fmt::print("| {} | {:.2f} | {:.0f} |\n", label, each_trajectory, each_chunk);
    // This card's chunks have 110,592 trajectories or more, once a run has more than two.
    CHECK(each_trajectory + each_chunk / 110592 < 1);
    CHECK((many_up - few_up) / 4096 < 1);
  }
}

TEST_CASE("statistics with far tails are the CPU's, on one GPU and on all", "[sharing]") {
  const FreshMachine fresh;
  Context cpu = quiet_context("cpu");
  Context one = quiet_context("cuda:0");
  Context all = quiet_context("cuda:all");
  for (const char* const solver : {by_fixed_steps, by_adaptive_steps}) {
    const Configuration configuration = decays(1500, solver).set("simulate.chunk", "256");
    const SimulationReport alone = statistics_of(one, configuration);
    check_alike(alone, statistics_of(cpu, configuration), 1e-6);
    emulator::counts() = {};
    const SimulationReport shared = statistics_of(all, configuration);
    check_alike(shared, alone, 0);
    CHECK(shared.steps.accepted == alone.steps.accepted);
    CHECK(std::min(emulator::counts().launches_on[0], emulator::counts().launches_on[1]) > 20);
    CHECK(Json::parse(shared.json)["device"] == "cuda:all");
    // In any order of the streams, it has the same bits again.
    emulator::seed_order(test_seed() + 1);
    CHECK(statistics_of(all, configuration).statistics.value_or(EnsembleStatistics{}).mean ==
          shared.statistics.value_or(EnsembleStatistics{}).mean);
  }
}

TEST_CASE("all GPUs save the states that one does, and a fault on either ends the run", "[sharing]") {
  const FreshMachine fresh;
  const long before = emulator::live_allocations();
  {
    Context all = quiet_context("cuda:all");
    CHECK(all.simulate(short_run(900)).values == quiet_context("cuda:1").simulate(short_run(900)).values);
    CHECK_REFUSED(all.simulate(short_run(900), {}, {.keep_on_device = true}), "cuda:all");
    emulator::fail_launch_after(9);
    CHECK_THROWS_WITH(all.simulate(short_run(900)), containing("cannot use the GPU again"));
  }
  CHECK(emulator::live_allocations() == before);
}

TEST_CASE("a GPU reads an array where it lies, and any other device through the host", "[emulator]") {
  const FreshMachine fresh;
  constexpr Index count = 600;
  std::vector<float> rows(2 * count);
  for (Index i = 0; i < count; ++i) rows[2 * i + 1] = 1 + static_cast<float>(i) / 512;
  const std::unique_ptr<Device> owner = open_device("cuda:1");
  const Buffer<float> stored(*owner, rows);
  // Its odd elements, backwards.
  const SimulateRequest request{
      .initial = {.array = on_gpu(1, stored.data() + 2 * count - 1, {count, 1}, {-2, 1})}};
  const Configuration configuration =
      Configuration::from_json(R"({"system": {"states": ["x"], "equations": {"x": "-x"}},
      "solver": {"scheme": "euler", "step": 0.5}, "simulate": {"times": [0.5], "audit": false}})");
  Values halves;
  for (Index i = count - 1; i >= 0; --i) halves.push_back(rows[2 * i + 1] / 2);
  for (const char* const device : {"cuda:1", "cuda:0", "cuda:all", "cpu"})
    CHECK(quiet_context(device).simulate(configuration, request).values == halves);

  Context context = quiet_context("cuda:1");
  emulator::counts() = {};
  context.simulate(configuration, request, {.keep_on_device = true});
  CHECK(emulator::counts().bytes_to_host + emulator::counts().bytes_to_device < 2 * count);

  rows[2 * 7 + 1] = std::nanf("");
  upload(*owner, stored.view(), rows.data());
  CHECK_REFUSED(context.simulate(configuration, request), "592");
}

TEST_CASE("each later epoch of Adam is one graph, and a resumed fit has the same bits", "[emulator]") {
  const FreshMachine fresh;
  const Dynamics dynamics(tested_device(), adam().system);
  const ScratchFolder folder(std::filesystem::temp_directory_path());
  const Path checkpoint = folder.path() / "checkpoint";
  const Training unbroken = train(dynamics, adam(), {.measure = false});
  CHECK(emulator::counts().graph_launches == 5);
  CHECK(emulator::counts().tf32_products == 0);
  // A fit that is resumed for its last epoch takes that with no graph.
  int epochs = 0;
  const auto stop_late = [&](Index /*step*/) {
    if (++epochs == 6) throw Cancelled("stopped");
  };
  CHECK_THROWS_AS(train(dynamics, adam(), {.checkpoint = checkpoint, .measure = false, .watch = stop_late}),
                  Cancelled);
  emulator::counts() = {};
  const Training resumed =
      train(dynamics, adam(), {.checkpoint = checkpoint, .resume = true, .measure = false});
  CHECK(emulator::counts().graph_launches == 0);
  CHECK(encode_model(resumed.model) == encode_model(unbroken.model));
}

TEST_CASE("TF32 rounds the products of training, and no others", "[emulator]") {
  const FreshMachine fresh;
  const Dynamics dynamics(tested_device(), adam().system);
  const double exact = train(dynamics, adam(), {.measure = false}).history.back().validation;
  const Training rough = train(dynamics, adam({"train.tf32=true"}), {.measure = false});
  CHECK(std::exchange(emulator::counts().tf32_products, 0) > 0);
  CHECK(rough.history.back().validation != exact);
  CHECK(std::abs(rough.history.back().validation / exact - 1) < 0.02);
  CHECK(train(dynamics, adam(), {.measure = false}).history.back().validation == exact);
  CHECK(emulator::counts().tf32_products == 0);
}

}  // namespace neurvec::detail

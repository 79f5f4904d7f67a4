// What only the emulator can show about the CUDA back end.
#include <sanitizer/asan_interface.h>

#include <cmath>
#include <cstdlib>
#include <nlohmann/json.hpp>
#include <numeric>
#include <thread>

#include <neurvec/host/selftest/report.hpp>
#include <neurvec/host/simulate/simulate.hpp>
#include <neurvec/host/train/train.hpp>
#include <neurvec/tests/emulator/fixtures.hpp>
#include <neurvec/tests/emulator/internals.hpp>

using namespace neurvec;
using namespace neurvec::detail;

/// GCC 12's leak check guesses the bounds of a loaded module's thread-local block, and crashes on a wrong
/// guess (google/sanitizers, issue 1322). Leaks are still found without that guess.
const char* __asan_default_options() {
  return "intercept_tls_get_addr=0";
}

namespace {

int current_device() {
  int index = -1;
  cudaGetDevice(&index);
  return index;
}

}  // namespace

TEST_CASE("running out of GPU memory at any point is an error that leaks nothing", "[emulator]") {
  const FreshMachine fresh;
  const Config config = elastic({"train.trajectories=24", "train.duration=0.1", "train.target.step=0.1",
                                 "train.optimizer=adam", "train.epochs=1", "corrector.hidden=[2]"});
  const Dynamics dynamics(tested_device(), config.system);
  train(dynamics, config, {.measure = false});  // cuBLAS keeps the workspace that it gets here
  const long before = emulator::live_allocations();
  long failures = 0;
  for (bool finished = false; !finished;) {
    emulator::fail_allocation_after(failures);
    try {
      train(dynamics, config, {.measure = false});
      finished = true;
    } catch (const RunError& error) {
      REQUIRE(contains(error.what(), "out of memory. Use fewer trajectories"));
      ++failures;
    }
    REQUIRE(emulator::live_allocations() == before);
  }
  emulator::fail_allocation_after(-1);
  CHECK(failures > 20);
  CHECK(emulator::counts().default_stream_calls == 0);
}

TEST_CASE("chunks on two streams have the same bits in any order, and never stall each other", "[emulator]") {
  const FreshMachine fresh;
  const Values expected = quiet_context("cpu").simulate(short_run(700)).values;
  Context context = quiet_context("cuda:0");
  const Values first = context.simulate(short_run(700)).values;
  CHECK(max_difference(first, expected) < 1e-14);
  for (unsigned order = 0; order < 8; ++order) {
    emulator::seed_order(8 * test_seed() + order);
    CHECK(context.simulate(short_run(700)).values == first);
  }
  CHECK(emulator::counts().device_waits == 0);
  CHECK(emulator::counts().pageable_copies == 0);
  emulator::machine().cards[0].has_pools = false;
  CHECK(quiet_context("cuda:0").simulate(short_run(700)).values == first);
}

TEST_CASE("copies larger than the pinned buffers keep their values, by rows and within a row", "[emulator]") {
  for (const auto& [rows, columns] : {std::pair<Index, Index>{2, 1200001}, {1000, 1301}}) {
    Values values(rows * columns);
    std::iota(values.begin(), values.end(), 0);
    const Buffer<double> padded(tested_device(), rows, columns + 3);
    upload(tested_device(), padded.first_columns(columns), values.data());
    CHECK((download(tested_device(), padded.first_columns(columns)) == values));
    CHECK(download(tested_device(), padded.view().row_range(rows - 1, 1).column_range(columns - 1, 1))[0] ==
          values.back());
  }
}

TEST_CASE("the caller keeps its current GPU, and one that is not used is not started", "[emulator]") {
  const FreshMachine fresh;
  quiet_context("cuda:1").simulate(short_run(300));
  CHECK(!emulator::counts().started[0]);
  CHECK(current_device() == 0);
  cudaSetDevice(1);
  {
    Context context = quiet_context("cuda:0");
    context.simulate(short_run(300));
    CHECK(current_device() == 1);
  }
  CHECK(current_device() == 1);
  cudaSetDevice(0);
}

TEST_CASE("auto says why it passes over a GPU, and what would mend that", "[emulator]") {
  const auto outcome = [](const std::function<void(emulator::Machine&)>& change) {
    const FreshMachine fresh;
    change(emulator::machine());
    const Report report = quiet_context("auto").simulate(short_run(1)).report;
    std::string text = Json::parse(report.json)["device"].get<std::string>();
    for (const std::string& warning : report.warnings) text += " | " + warning;
    return text;
  };
  CHECK(outcome([](emulator::Machine& /*machine*/) {}) == "cuda:0");
  const std::string old_driver = outcome([](emulator::Machine& machine) { machine.driver = 11040; });
  CHECK(old_driver.starts_with("cpu | passed over a GPU"));
  CHECK_THAT(old_driver, containing("supports CUDA 11.4. Update it to one for CUDA " +
                                    std::to_string(CUDART_VERSION / 1000)));
  for (const char* const hidden : {"", "-1"}) {
    setenv("CUDA_VISIBLE_DEVICES", hidden, 1);
    CHECK(outcome([](emulator::Machine& machine) { machine.driver = 11040; }) == "cpu");
    unsetenv("CUDA_VISIBLE_DEVICES");
  }
  const std::string old_card =
      outcome([](emulator::Machine& machine) { machine.cards[0].architecture = 61; });
  CHECK(old_card.starts_with("cuda:1 | passed over a GPU: cuda:0"));
  CHECK_THAT(old_card, containing("is sm_61. neurvec needs sm_75"));
  const std::string no_code = outcome([](emulator::Machine& machine) {
    machine.cards[0].loading = cudaErrorNoKernelImageForDevice;
    machine.cards[1].loading = cudaErrorUnsupportedPtxVersion;
  });
  CHECK(no_code.starts_with("cpu | "));
  for (const char* const remedy :
       {"-DCMAKE_CUDA_ARCHITECTURES=75", "PTX. Update it to", "-DCMAKE_CUDA_ARCHITECTURES=80"})
    CHECK_THAT(no_code, containing(remedy));
}

TEST_CASE("a kernel's fault ends the run with its remedy, and the self-test still reports", "[emulator]") {
  const FreshMachine fresh;
  const long before = emulator::live_allocations();
  {
    Context context = quiet_context("cuda:0");
    emulator::fail_launch_after(7);
    CHECK_THROWS_WITH(context.simulate(short_run(700)), containing("cannot use the GPU again"));
    const ScratchFolder folder(std::filesystem::temp_directory_path());
    const Report report = context.selftest_to(folder.path() / "report.json");
    const Json written = Json::parse(read_file(folder.path() / "report.json", 1 << 20));
    CHECK(report.flawed);
    CHECK(written["failed"] == written["checks"].size());
    CHECK_THAT(written["checks"][0]["error"].get<std::string>(), containing("launch failure"));
    CHECK_THAT(written["hardware"].get<std::string>(), containing("not a GPU"));
    CHECK(written["cuda"]["driver_cuda"] == written["cuda"]["runtime"]);
    CHECK(written["cuda"].value("cublas", "") == "0.0");
  }
  CHECK(emulator::live_allocations() == before);
}

TEST_CASE("states that stay on the GPU are those that leave it, and outlive their Context", "[emulator]") {
  const FreshMachine fresh;
  const long before = emulator::live_allocations();
  {
    const Configuration configuration = short_run(700).set("simulate.chunk", "128");
    const Values expected = quiet_context("cuda:1").simulate(configuration).values;
    const DeviceStates states = quiet_context("cuda:1")
                                    .simulate(configuration, {}, {.keep_on_device = true})
                                    .device_states.value_or(DeviceStates{});
    CHECK(states.gpu == 1);
    Values found(expected.size());
    cudaSetDevice(1);
    cudaMemcpyAsync(found.data(), states.values.get(), sizeof(double) * found.size(), cudaMemcpyDeviceToHost,
                    nullptr);
    CHECK(cudaDeviceSynchronize() == cudaSuccess);
    cudaSetDevice(0);
    CHECK(max_difference(found, expected) == 0);
    CHECK_REFUSED(quiet_context("cuda:1").simulate(short_run(1000000000000), {}, {.keep_on_device = true}),
                  "cuda:1 has no room");
  }
  CHECK(emulator::live_allocations() == before);
}

TEST_CASE("a chain of 2,000 has a small frame, on a card that could not reserve a large one", "[emulator]") {
  const FreshMachine fresh;
  const std::unique_ptr<Device> large = open_device("cuda:1");
  const Config config = parse_config(R"({"system": {"name": "spring_chain", "size": 2000}})", seeded());
  const Values inputs = Source(config, Stream::simulation, 3).all(cpu_device());
  const auto ends = [&](Device& device) {
    return trace(Dynamics(device, config.system), {{Scheme::dop853, 0.1}}, Precision::float64,
                 make_timeline(0, 0.2, 0.1), inputs)
        .values;
  };
  CHECK(max_difference(ends(*large), ends(cpu_device())) < 1e-13);
  CHECK(emulator::counts().deepest_frame < 4000 * sizeof(double));
}

TEST_CASE("a step too long for one launch is taken in parts, with the same bits", "[emulator]") {
  const FreshMachine fresh;
  Device& usual = tested_device();
  // So slow a card that one block's step fills a launch.
  emulator::machine().cards[0].double_ratio = 1 << 20;
  const std::unique_ptr<Device> slow = open_device("cuda:0");
  const Config config = parse_config(R"({"system": {"name": "henon_heiles"}})", seeded());
  const Values inputs = Source(config, Stream::simulation, 700).all(cpu_device());
  const auto ends = [&](Device& device) {
    return trace(Dynamics(device, config.system), {{Scheme::rk4, 0.1}}, Precision::float64,
                 make_timeline(0, 0.2, 0.1), inputs)
        .values;
  };
  const Values whole = ends(usual);
  const long few = std::exchange(emulator::counts().launches, 0);
  CHECK(ends(*slow) == whole);
  CHECK(emulator::counts().launches >= few + 5);
}

TEST_CASE("a run of a billion steps is cut into launches, and can be stopped between them", "[emulator]") {
  const FreshMachine fresh;
  emulator::machine().cards[0].double_ratio = 1024;
  Context context = quiet_context("cuda:0");
  const auto launches = [] {
    const emulator::Lock lock(emulator::machine_mutex());
    return emulator::counts().launches;
  };
  const std::jthread canceller([&](const std::stop_token& stop) {
    while (launches() < 12 && !stop.stop_requested())
      std::this_thread::sleep_for(std::chrono::milliseconds(5));
    context.cancel();
  });
  CHECK_THROWS_AS(
      context.simulate(short_run(100).set("simulate.duration", "1e8").set("simulate.save_every", "1e8")),
      Cancelled);
}

TEST_CASE("the audit's few trajectories go to the CPU", "[emulator]") {
  const FreshMachine fresh;
  const Config config = elastic({"simulate.trajectories=40", "simulate.duration=0.2"});
  const Dynamics dynamics(tested_device(), config.system);
  const KernelKey key{JobKind::adaptive, Scheme::dop853, Precision::float64};
  const Dynamics* const cpu = dynamics.quicker_on_cpu(key, 32);
  REQUIRE(cpu != nullptr);
  CHECK(cpu->device().facts().id == "cpu");
  const Source source(config, Stream::simulation, 40);
  const Run run = simulation_run(dynamics, config, source, nullptr);
  const Dynamics alone(cpu_device(), config.system);
  const Method accurate = audit_method(run, config, nullptr);
  const double expected = audit(simulation_run(alone, config, source, nullptr), accurate, nullptr, 1).mse;
  CHECK(std::abs(audit(run, accurate, nullptr, 1).mse / expected - 1) < 0.1);
}

TEST_CASE("the CPU's audit finds no error in a GPU's subnormal numbers", "[emulator]") {
  const FreshMachine fresh;
  const Configuration config = Configuration::from_json(
      R"({"system": {"states": ["x"], "equations": {"x": "-x"}}, "initial": {"x": 1e-320}, "precision": "float64",
      "solver": {"scheme": "tsit5"}, "simulate": {"trajectories": 4, "duration": 1, "summaries": {"end": {"last": "x"}}}})");
  CHECK(quiet_context("cuda:0").simulate(config).report.warnings.empty());
}

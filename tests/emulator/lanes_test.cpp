// How a warp's lanes take their trajectories, and where they keep them.
#include <cmath>
#include <cstdlib>

#include <neurvec/host/accuracy/trace.hpp>
#include <neurvec/host/config/sensitivities.hpp>
#include <neurvec/host/solver/source.hpp>
#include <neurvec/tests/emulator/fixtures.hpp>

namespace neurvec::detail {
namespace {

/// The oscillators' frequencies differ thirtyfold, and so do their steps. x = cos(w t).
Config oscillators() {
  return parse_config(R"({"system": {"states": ["x", "v"], "parameters": {"w": {"loguniform": [1, 30]}},
      "equations": {"x": "v", "v": "-w^2*x"}}, "initial": {"x": 1, "v": 0}, "solver": {"scheme": "tsit5", "rtol": 1e-6}})",
                      seeded());
}

Trace run_on(const std::string& name, const Config& config, const Values& inputs) {
  const std::unique_ptr<Device> device = open_device(name);
  return trace(Dynamics(*device, config.simulated()), {config.solver}, Precision::float64,
               make_timeline(0, 1, 0.5, 0.5), inputs);
}

struct RequestedLayout {
  explicit RequestedLayout(const char* name) { setenv("NEURVEC_GPU_LAYOUT", name, 1); }
  RequestedLayout(const RequestedLayout&) = delete;
  RequestedLayout& operator=(const RequestedLayout&) = delete;
  ~RequestedLayout() { unsetenv("NEURVEC_GPU_LAYOUT"); }
};

}  // namespace

TEST_CASE("lanes that finish take further trajectories, and no order changes a bit", "[lanes]") {
  const FreshMachine fresh;
  constexpr Index count = 1280;
  const Config config = oscillators();
  const Values inputs = Source(config, Stream::simulation, count).all(cpu_device());
  // One card holds 128 threads at once, and the other a thread for each trajectory.
  const Trace refilled = run_on("cuda:0", config, inputs);
  const Trace apart = run_on("cuda:1", config, inputs);
  Values exact(count);
  for (Index i = 0; i < count; ++i) exact[i] = std::cos(inputs[2 * count + i]);
  CHECK(max_difference(Values(refilled.last().data, refilled.last().data + count), exact) < 1e-4);
  CHECK(refilled.values == apart.values);
  CHECK(apart.steps.useful_share() < 0.5);
  CHECK(refilled.steps.useful_share() > 0.7);

  // So slow a card takes a few steps in each launch, and then sorts those that are left by their cost.
  emulator::machine().cards[0].double_ratio = 1 << 12;
  emulator::counts() = {};
  CHECK(run_on("cuda:0", config, inputs).values == apart.values);
  CHECK(emulator::counts().launches > 20);
}

TEST_CASE("every layout gives the same bits, with events and with the stiff scheme", "[lanes]") {
  const FreshMachine fresh;
  // x relaxes to 0 at the rate k, and is kicked at t = 0.4.
  const Config config = parse_config(R"({"system": {"states": ["x"], "parameters": {"k": {"uniform": [1, 3]}},
      "equations": {"x": "-k*x"}, "events": [{"at": 0.4, "set": {"x": "x + 1"}}]}, "initial": {"x": 1},
      "solver": {"scheme": "rodas5p", "rtol": 1e-8}})",
                                     seeded());
  const Values inputs = Source(config, Stream::simulation, 300).all(cpu_device());
  Values exact(300);
  for (Index i = 0; i < 300; ++i) exact[i] = std::exp(-inputs[300 + i]) + std::exp(-0.6 * inputs[300 + i]);
  Values first;
  for (const char* const layout : {"registers", "split", "shared", "workspace"}) {
    INFO(layout);
    const RequestedLayout requested(layout);
    const Trace found = run_on("cuda:0", config, inputs);
    CHECK(max_difference(Values(found.last().data, found.last().data + 300), exact) < 1e-7);
    if (first.empty()) first = found.values;
    CHECK(found.values == first);
  }
  const RequestedLayout requested("cache");
  CHECK_REFUSED(run_on("cuda:0", config, inputs), "Unset it, or use one of: registers, split");
}

TEST_CASE("a lane without a trajectory reads no table", "[lanes]") {
  const FreshMachine fresh;
  // The piece of the table that x is in is a mode, and so an index that the lane holds. y = t^2.
  const Config config =
      parse_config(R"j({"system": {"states": ["x", "y"], "tables": {"k": {"x": [0, 1, 2], "y": [0, 2, 4]}},
      "equations": {"x": "1", "y": "k(x)"}}, "initial": {"x": 0, "y": 0}, "solver": {"scheme": "tsit5"}})j");
  const RequestedLayout requested("shared");
  for (int turn = 0; turn < 2; ++turn)
    CHECK(max_difference(run_on("cuda:0", config, {0, 0}).values, {0, 0, 0.5, 0.25, 1, 1}) < 1e-9);
}

TEST_CASE("a reverse pass has its closed form in every layout, through a handover and checkpoints",
          "[lanes]") {
  const FreshMachine fresh;
  // x soon follows c/k, and y sums it.
  const Config config =
      parse_config(R"({"system": {"states": ["x", "y"], "parameters": {"k": {"loguniform": [1, 1e5]}, "c": 2},
      "equations": {"x": "c - k*x", "y": "k*x"}}, "initial": {"x": 0, "y": 0}, "solver": {"scheme": "auto", "rtol": 1e-6},
      "simulate": {"summaries": {"end": {"last": "y"}}}})",
                   seeded());
  constexpr Index count = 40;
  const Values inputs = Source(config, Stream::simulation, count).all(cpu_device());
  Values exact(count);
  for (Index i = 0; i < count; ++i) exact[i] = 1 + std::expm1(-inputs[2 * count + i]) / inputs[2 * count + i];
  Sensitivities wanted = sensitivities_by({"c", "k"}, config.system, config.initial);
  wanted.reverse = true;
  for (const auto& [layout, bytes] : {std::pair{"registers", 0.0}, {"shared", 0.0}, {"workspace", 1e5}}) {
    INFO(layout);
    const RequestedLayout requested(layout);
    wanted.memory_bytes = bytes;
    System system = config.simulated();
    system.sensitivities = std::make_shared<const Sensitivities>(wanted);
    const std::unique_ptr<Device> device = open_device("cuda:0");
    const Trace found =
        trace(Dynamics(*device, system), {config.solver}, Precision::float64, make_timeline(0, 1, 1), inputs);
    CHECK(found.steps.stiff_trajectories > 0);
    CHECK(max_difference(Values(found.summaries.begin() + count, found.summaries.begin() + 2 * count),
                         exact) < 1e-5);
  }
}

}  // namespace neurvec::detail

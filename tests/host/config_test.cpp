#include <filesystem>
#include <nlohmann/json.hpp>

#include <neurvec/host/train/plan.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {

TEST_CASE("a wrong configuration is refused by its place", "[config]") {
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"solver.stpe=1", R"(unknown key "solver.stpe". Did you mean "step"?)"},
      {"solver.step=-0.1", "solver.step must be a positive number, not -0.1"},
      {"solver.scheme=rk5", "solver.scheme: unknown name"},
      {"solver.scheme=etdrk4", "is for kuramoto_sivashinsky"},
      {"simulate.trajectories=1.5", "simulate.trajectories must be a whole number"},
      {"simulate.trajectories=1e18", "limit"},
      {"train.duration=-1", "train.duration must be 0 or more"},
      {"system.size=3", "has no size"},
      {"system.parameters.m=0", "system.parameters.m must be positive"},
      {"system.parameters.kk=1", R"(Did you mean "k"?)"},
      {R"(initial.theta={"uniform": [2, 1]})", "low end first"},
      {R"(initial.theta={"normal": [0, -1]})", "initial.theta.normal[1] must be 0 or more"},
      {"initial.theta=r + theta", "cycle"},
      {"corrector.hidden=[0]", "corrector.hidden[0]"},
      {"corrector.gate=1", "true or false"},
      {R"(solver={"step": 1, "Step": 2})", "duplicate key"},
      {"solver.step", "key.path=value"}};
  for (const auto& wrong : cases) CHECK_REFUSED(elastic({wrong.first}), wrong.second);
  CHECK_REFUSED(parse_config("{}"), "system is missing");
  CHECK_REFUSED(parse_config("[1]"), "must be an object");
  CHECK_REFUSED(parse_config("{\n  \"seed\": 1,\n  \"é\": }"), "line 3, column 8");
  CHECK_REFUSED(parse_config(R"({"solver": {"step": 1, "step": 2}})"), R"(duplicate key "solver.step")");
  CHECK_REFUSED(parse_config(std::string(100000, '[')), "nested deeper");
}

TEST_CASE("comments, letter case and counts such as 1e5 are accepted", "[config]") {
  const Config config =
      parse_config(R"({"System": {"NAME": "Elastic_Pendulum", /* stiff */ "parameters": {"K": 50}}, // and
      "Solver": {"Scheme": "RK3"}, "simulate": {"trajectories": 1e5}})",
                   seeded({"solver.step=0.05"}));
  CHECK(to_json(config) == to_json(elastic({"system.parameters.k=50", "solver.scheme=rk3",
                                            "simulate.trajectories=100000", "solver.step=0.05"})));
  CHECK(config.simulate.trajectories == 100000);
}

TEST_CASE("a chain takes lists, one value for all, or single names", "[config]") {
  const Config config = parse_config(
      R"({"system": {"name": "spring_chain", "size": 2, "parameters": {"k2": 7, "k": 3, "m": [2, 4]}}})");
  CHECK(config.system.coefficients() == Values{0.5, 0.25, 3, 7, 3});
  CHECK_REFUSED(parse_config(R"({"system": {"name": "spring_chain", "parameters": {"m": [1, 2]}}})"),
                "needs 20");
}

TEST_CASE("every example loads, and its resolved form reads back the same", "[config]") {
  int count = 0;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(Path(NEURVEC_SOURCE) / "examples")) {
    if (entry.path().extension() != ".json") continue;
    INFO(entry.path());
    const Json resolved = to_json(load_config(entry.path()));
    CHECK(to_json(parse_config(json_text(resolved))) == resolved);
    ++count;
  }
  CHECK(count >= 16);
}

TEST_CASE("the paper's 150 million pairs fit the default memory budget, and a smaller one thins them",
          "[config]") {
  const auto pairs = [](const Settings& settings) {
    const Config config =
        load_config(Path(NEURVEC_SOURCE) / "examples/paper/elastic_pendulum.json", settings);
    const Dynamics dynamics(cpu_device(), config.system);
    return plan_training(config, GroundTruth(dynamics, config, nullptr)).per_trajectory *
           config.train.trajectories;
  };
  CHECK(pairs({}) == 150000000);
  CHECK(pairs({"train.memory_gb=1.2"}) == 30000000);
}

}  // namespace neurvec::detail

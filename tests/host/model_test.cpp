// Stored files of format version 1. Every release must open these, and none may regenerate them.
#include <filesystem>
#include <nlohmann/json.hpp>

#include <neurvec/host/accuracy/trace.hpp>
#include <neurvec/host/train/checkpoint.hpp>
#include <neurvec/host/train/train.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {

TEST_CASE("the stored model of version 1 opens whole, and corrects to SciPy's trajectory", "[model]") {
  const TrainedModel model = load_model(data_path("version_1/model.safetensors"));
  CHECK(model.solver.text() == "rk4 at step 0.1");
  CHECK(model.measured.trajectories == 128);
  CHECK_FALSE(model.replay_set.empty());
  CHECK(decode_model(encode_model(model), "again").network.parameters == model.network.parameters);
  const Json reference = read_json(data_path("trajectories.json"))["elastic_pendulum"];
  const Values initial = transposed(flattened(reference["initial"]), 3);
  const auto error = [&](const Solver& solver, Precision precision) {
    const Values states =
        trace(Dynamics(cpu_device(), model.system), solver, precision, make_timeline(0, 8.5, 0.1), initial)
            .values;
    return max_difference({states.begin() + 12, states.end()},
                          transposed(flattened(reference["states"][1]), 3));
  };
  CHECK(error({model.solver}, Precision::float64) > 0.05);
  for (const Precision precision : {Precision::float32, Precision::float64})
    CHECK(error(model.corrected(), precision) < 2e-3);
}

TEST_CASE("the stored model of version 2 opens with its adaptive target, which takes a short last step",
          "[model]") {
  const TrainedModel model = load_model(data_path("version_2/model.safetensors"));
  CHECK(model.target.text() == "auto at rtol 1e-13");
  const Trace result = trace(Dynamics(cpu_device(), model.system), model.corrected(), Precision::float64,
                             make_timeline(0, 0.55, 0.1), {1.5, 1.2});
  const double x = 1.5 * std::exp(-0.55);
  CHECK(max_difference(result.values, {1.5, 1.2, x, x / (1 - 1e-4)}) < 1e-9);
  CHECK(decode_tensors(encode_model(model), "m").text("format_version") == "2");
  CHECK(decode_tensors(encode_model(load_model(data_path("version_1/model.safetensors"))), "m")
            .text("format_version") == "1");
}

TEST_CASE("a checkpoint that was begun with the former default target resumes with it", "[model]") {
  const ScratchFolder folder(std::filesystem::temp_directory_path());
  const Path path = folder.path() / "checkpoint";
  const Path file = data_path("version_2/config.json");
  Settings settings = {"system.equations.y=x - y^2", "corrector.hidden=[2]", "train.iterations=3",
                       "train.checkpoint_seconds=0"};
  const Config config = load_config(file, settings);
  settings.emplace_back(R"(train.target={"scheme": "dop853"})");
  const Dynamics dynamics(cpu_device(), config.system);
  train(dynamics, load_config(file, settings), {.checkpoint = path, .measure = false});
  CHECK(config.train.target.adaptive());
  CHECK(train(dynamics, config, {.checkpoint = path, .resume = true, .measure = false}).model.target.text() ==
        "dop853 at step 0.01");
}

TEST_CASE("the stored checkpoint of version 1 resumes", "[model]") {
  const ScratchFolder folder(std::filesystem::temp_directory_path());
  const Path path = folder.path() / "copy";
  std::filesystem::copy_file(data_path("version_1/model.safetensors.checkpoint"), path);
  const FitState stored = decode_checkpoint(read_file(path, 1 << 20), "stored").state;
  REQUIRE(stored.step > 0);
  const Config config = load_config(data_path("version_1/config.json"));
  const Training training = train(Dynamics(cpu_device(), config.system), config,
                                  {.checkpoint = path, .resume = true, .measure = false});
  CHECK(training.history.at(stored.step).validation == stored.history.back().validation);
  CHECK(training.model.validation_loss < stored.best_loss);
}

TEST_CASE("a newer format version is refused by name", "[model]") {
  const auto newer = [](const std::string& name) {
    TensorFile file = decode_tensors(read_file(data_path(name), 1 << 20), name);
    file.metadata["format_version"] = "5";
    return encode_tensors(file);
  };
  CHECK_REFUSED(decode_model(newer("version_1/model.safetensors"), "m"), "format version 5");
  CHECK_REFUSED(decode_checkpoint(newer("version_1/model.safetensors.checkpoint"), "c"), "format version 5");
  CHECK_REFUSED(load_model(data_path("version_1/model.safetensors.checkpoint")), "not a neurvec-model file");
}

TEST_CASE("a model is refused for another system, parameter, scheme or step", "[model]") {
  const TrainedModel model = load_model(data_path("version_1/model.safetensors"));
  const auto use_with = [&](const std::string& setting) {
    Config config = elastic({setting});
    match_to_model(model, config);
  };
  CHECK_REFUSED(use_with("system.name=henon_heiles"), "the system elastic_pendulum (not henon_heiles)");
  CHECK_REFUSED(use_with("system.parameters.k=41"), "k = 40 (not 41)");
  CHECK_REFUSED(use_with(R"(system.parameters.k={"uniform": [39, 41]})"), "k = 40 (not varying)");
  CHECK_REFUSED(use_with("solver.scheme=rk3"), "the scheme rk4 (not rk3)");
  CHECK_REFUSED(use_with("solver.step=0.05"), "the step 0.1 (not 0.05)");
  CHECK_REFUSED(use_with("solver.substeps=2"), "substeps 1 (not 2)");
  CHECK_NOTHROW(use_with("precision=float64"));
}

TEST_CASE("equations are compared by what they compute", "[model]") {
  const auto system = [](const std::string& rest) {
    return parse_config(R"({"system": {"states": ["x"], "parameters": {"a": 1}, )" + rest + "}}").system;
  };
  const System trained = system(R"("equations": {"x": "a*x + 1"})");
  CHECK(differences(trained, system(R"("definitions": {"b": "x * a"}, "equations": {"x": "1.0 + b"})"))
            .empty());
  CHECK(contains(differences(trained, system(R"("equations": {"x": "a*x + 2"})")).at(0),
                 "another equation for x"));
}

}  // namespace neurvec::detail

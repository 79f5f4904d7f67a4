#include <filesystem>

#include <neurvec/bench/bench.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/process.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {

const std::vector<PaperCase>& paper_cases() {
  // Table S1, timed by its authors in eager PyTorch on an RTX 3080.
  static const std::vector<PaperCase> cases = {
      {"chain, Euler", "spring_chain_euler", "spring_chain", 0.099, 18.510, 0.124},
      {"chain, improved Euler", "spring_chain_improved_euler", "spring_chain", 0.172, 38.891, 0.237},
      {"chain, RK3", "spring_chain_rk3", "spring_chain", 0.260, 57.921, 0.348},
      {"chain, RK4", "spring_chain_rk4", "spring_chain", 0.359, 73.012, 0.463},
      {"Hénon-Heiles", "henon_heiles", "henon_heiles", 0.009, 5.984, 0.015},
      {"2-link pendulum", "double_pendulum", "double_pendulum", 0.269, 27.801, 0.441},
      {"elastic pendulum", "elastic_pendulum", "elastic_pendulum", 0.056, 7.011, 0.100}};
  return cases;
}

Path Bench::shared_file(const std::string& name) {
  return (sibling_program("..") / "share/neurvec" / name).lexically_normal();
}

Config Bench::example(const std::string& name, const Settings& settings) const {
  Config config = load_config(shared_file("examples/" + name + ".json"), settings);
  if (full) return config;
  config.evaluate.trajectories = std::min<Index>(config.evaluate.trajectories, 1024);
  if (config.evaluate.reference.scheme == Scheme::rk4) config.evaluate.reference = {Scheme::dop853, 0.01};
  return config;
}

Config Bench::recipe(const std::string& name, const Settings& settings) const {
  if (full) return example("paper/" + name, settings);
  Settings scaled = {"train.trajectories=2000", "train.samples=50000",
                     name.starts_with("spring_chain") ? "train.epochs=40" : "train.epochs=100",
                     "train.batch_size=256"};
  scaled.insert(scaled.end(), settings.begin(), settings.end());
  return example("paper/" + name, scaled);
}

Config Bench::compact(const PaperCase& row, Settings settings) const {
  const Config paper = recipe(row.recipe);
  settings.push_back(fmt::format("solver.scheme={}", name_of(paper.solver.scheme)));
  Config config = example(row.compact, settings);
  config.evaluate.fine = paper.evaluate.fine;
  config.evaluate.trajectories = paper.evaluate.trajectories;
  return config;
}

std::string Bench::scaling() const {
  if (full) return "The paper's full size.";
  return "Scaled down from the paper (use --full for its size): its network trains on 50,000 pairs from "
         "2,000 trajectories, in batches of 256, for 100 epochs "
         "(40 on the chain); errors are measured on at most 1,024 trajectories, against DOP853 at step 0.01.";
}

CachedModel Bench::model(const Config& config) const {
  Json key = to_json(config);
  for (const char* const unused : {"evaluate", "simulate"}) key.erase(unused);
  // Only Adam's result depends on the precision.
  if (config.train.optimizer != Optimizer::adam) key.erase("precision");
  const Path path =
      out / "models" /
      (config.system.name() + "-" + digest(key.dump() + NEURVEC_VERSION).substr(16) + ".safetensors");
  const Path record = Path(path).replace_extension(".json");
  if (!std::filesystem::exists(path) || !std::filesystem::exists(record)) {
    write_file(record, context.train(Access::wrap(config), {.out = path}).json);
  }
  return {.model = load_model(path),
          .path = path,
          .training_seconds = read_json(record)["seconds"].get<double>()};
}

Evaluation Bench::judge(const Config& config, const EvaluateRequest& request) const {
  return *context.evaluate(Access::wrap(config), Access::wrap(model(config).model), request).detail;
}

std::vector<std::string> Bench::sbml_files() const {
  std::vector<std::string> files;
  for (const auto& entry : std::filesystem::directory_iterator(sbml)) {
    const std::string kind = extension_of(entry.path());
    if (kind == ".xml" || kind == ".sbml") files.push_back(std::filesystem::absolute(entry.path()).string());
  }
  if (files.empty()) fail_input("--sbml {} has no .xml file. Give a folder of SBML models", shown(sbml));
  std::sort(files.begin(), files.end());
  return files;
}

Finished run_program(Settings arguments, const Path& cache, int runs, bool may_be_flawed) {
  arguments.insert(arguments.begin(), sibling_program("neurvec").string());
  Finished best{};
  for (int run = 0; run < runs; ++run) {
    const Stopwatch clock;
    const ProcessResult result =
        run_process(arguments, {}, {"NEURVEC_CACHE=" + cache.string(), "PATH=/nowhere"});
    if (result.status != 0 && (result.status != 3 || !may_be_flawed))
      fail_run("neurvec failed: {}", result.output);
    if (run == 0 || clock.seconds() < best.seconds) best = {clock.seconds(), result.output};
  }
  return best;
}

void require_accurate(const std::string& what, double value, double limit) {
  if (!(value <= limit))
    fail_run("{} is {:.2e}, above {:.2e}. The result is wrong, so it was not timed", what, value, limit);
}

}  // namespace neurvec::detail

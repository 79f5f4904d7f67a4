// This build's kernels against those of another `neurvec`, such as the last release.
#include <algorithm>
#include <cmath>

#include <neurvec/bench/real_models.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/process.hpp>

namespace neurvec::detail {
namespace {

struct Comparison {
  std::string name;
  Path config;
  Settings options = {};
};

double median(std::vector<double> values) {
  std::ranges::sort(values);
  return values[values.size() / 2];
}

/// The two programs take turns, since a shared core's speed drifts. Each reports its time without compiling.
std::vector<Json> compare(const Bench& bench, const Comparison& work, const Path& cache) {
  constexpr int pairs = 21;
  constexpr double wanted_seconds = 0.1;
  const auto summary_of = [&](const Path& program, Index trajectories, bool audit) {
    Settings command = {program.string(),
                        "simulate",
                        work.config.string(),
                        "--json",
                        "--quiet",
                        "--device",
                        "cpu",
                        "--threads",
                        std::to_string(device_of(bench.cpu).facts().pipelines),
                        "--set",
                        fmt::format("simulate.trajectories={}", trajectories),
                        "--set",
                        fmt::format("simulate.audit={}", audit)};
    command.insert(command.end(), work.options.begin(), work.options.end());
    // OpenBLAS's idle threads would spin through much of so short a run.
    const ProcessResult result =
        run_process(command, {}, {"NEURVEC_CACHE=" + cache.string(), "OPENBLAS_NUM_THREADS=1"});
    if (result.status != 0) fail_run("{} failed on {}: {}", shown(program), work.name, result.output);
    return parse_json(result.output, "the summary of simulate");
  };
  const Path ours = sibling_program("neurvec");
  require_accurate(work.name + "'s audited relative error",
                   summary_of(ours, 1024, true)["audit"]["relative_error"].get<double>(), 1e-2);
  // Twice, since a short run is mostly its fixed costs.
  Index count = 1024;
  for (int round = 0; round < 2; ++round) {
    const double seconds = summary_of(ours, count, false)["seconds"].get<double>();
    count =
        1024 * std::max<Index>(1, std::lround(static_cast<double>(count) / 1024 * wanted_seconds / seconds));
  }
  std::vector<double> theirs;
  std::vector<double> ratios;
  for (int pair = 0; pair < pairs; ++pair) {
    theirs.push_back(summary_of(bench.baseline, count, false)["seconds"].get<double>());
    ratios.push_back(summary_of(ours, count, false)["seconds"].get<double>() / theirs.back());
  }
  return {work.name, count, median(theirs), median(ratios)};
}

}  // namespace

void regression_suite(Bench& bench) {
  if (bench.baseline.empty())
    return Access::open(bench.context)
        .reporter()
        .warn("regression is skipped. Give another neurvec as --baseline");
  const auto example = [](const std::string& name) {
    return Bench::shared_file("examples/" + name + ".json");
  };
  const auto corrected = [&](const std::string& name) {
    return Comparison{
        name + ", corrected",
        example(name),
        {"--model", bench.model(bench.example(name)).path.string(), "--set", "simulate.duration=8"}};
  };
  std::vector<Comparison> workloads;
  workloads.reserve(real_models.size());
  for (const Ensembles& model : real_models) workloads.push_back({model.name, model.file()});
  workloads.insert(
      workloads.end(),
      {{"the dosing study", example("dosing")},
       {"elastic_pendulum, typed, RK4", example("elastic_pendulum_equations"), {"--set", "solver.step=0.01"}},
       {"henon_heiles, RK4", example("henon_heiles"), {"--set", "solver.step=0.01"}},
       corrected("elastic_pendulum"),
       corrected("spring_chain")});
  ResultTable table{
      .name = "regression",
      .caption = "The time of `simulate` once compiled, over the baseline's: the median of 21 pairs of runs.",
      .columns = {"work", "trajectories", "baseline, s", "ratio"}};
  const ScratchFolder cache(bench.out);
  double logarithms = 0;
  for (const Comparison& work : workloads) {
    bench.note(work.name);
    table.add(compare(bench, work, cache.path()));
    logarithms += std::log(table.rows.back().back().get<double>());
  }
  table.add({"geometric mean", {}, {}, std::exp(logarithms / static_cast<double>(workloads.size()))});
  bench.report(table);
}

}  // namespace neurvec::detail

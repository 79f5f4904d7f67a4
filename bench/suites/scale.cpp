// The program as a whole, from start to exit.
#include <algorithm>

#include <neurvec/bench/bench.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/process.hpp>

namespace neurvec::detail {
namespace {

struct Finished {
  double seconds;
  std::string output;
};

/// The quickest of `runs`.
Finished run_program(Settings arguments, const Path& cache, int runs) {
  arguments.insert(arguments.begin(), {find_program("env").string(), "NEURVEC_CACHE=" + cache.string(),
                                       sibling_program("neurvec").string()});
  Finished best{};
  for (int run = 0; run < runs; ++run) {
    const Stopwatch clock;
    const ProcessResult result = run_process(arguments);
    if (result.status != 0) fail_run("neurvec failed: {}", result.output);
    if (run == 0 || clock.seconds() < best.seconds) best = {clock.seconds(), result.output};
  }
  return best;
}

}  // namespace

void scale_suite(Bench& bench) {
  const ScratchFolder scratch(bench.out);
  ResultTable table{"scale",
                    "Whole runs of `neurvec`, from start to exit. The large ones integrate the corrected "
                    "elastic pendulum to t = 8.5 with its audit, and write the first and last states.",
                    {"run", "seconds", "peak memory, MB", "audit's share of the time, %"}};
  const auto simulate = [&](const std::string& example, Index trajectories, Settings arguments, int runs) {
    arguments.insert(arguments.begin(),
                     {"simulate", Bench::shared_file("examples/" + example + ".json").string(), "--json",
                      "--quiet", "--device", bench.device->facts().id, "--set",
                      fmt::format(R"(simulate={{"trajectories": {}, "duration": 8.5}})", trajectories)});
    return run_program(arguments, scratch.path(), runs);
  };
  table.add({"--help", run_program({"--help"}, scratch.path(), 10).seconds, {}, {}});
  table.add(
      {"own equations, first compile", simulate("elastic_pendulum_equations", 1, {}, 1).seconds, {}, {}});
  table.add({"own equations, cached", simulate("elastic_pendulum_equations", 1, {}, 10).seconds, {}, {}});
  const Path model = bench.model(bench.example("elastic_pendulum")).path;
  for (const Index count : {1000000, 10000000}) {
    const Finished run =
        simulate("elastic_pendulum", count,
                 {"--model", model.string(), "--out", (scratch.path() / "states.npy").string()}, 2);
    const Json summary = parse_json(run.output, "the summary of simulate");
    require_accurate("the audited MSE", summary["audit"]["mse"].get<double>(), 1e-8);
    table.add({fmt::format("{} million trajectories", count / 1000000), run.seconds,
               summary["peak_memory_bytes"].get<double>() / 1e6,
               100 * summary["audit"]["seconds"].get<double>() / run.seconds});
  }
  bench.report(table);
}

}  // namespace neurvec::detail

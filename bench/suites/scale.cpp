// The program as a whole, from start to exit.
#include <cmath>
#include <numbers>

#include <neurvec/bench/bench.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/process.hpp>

namespace neurvec::detail {
namespace {

/// The Brusselator on a line of cells. The finer the grid, the stiffer its diffusion.
Json brusselator(int states) {
  const int cells = states / 2;
  Json config = {
      {"system",
       {{"parameters", {{"b", {{"uniform", {2.8, 3.2}}}}, {"d", 0.02 * (cells + 1) * (cells + 1)}}}}},
      {"simulate", {{"trajectories", 64}, {"duration", 10}}}};
  for (int i = 1; i <= cells; ++i) {
    const auto diffusion = [&](char name, int wall) {
      const auto cell = [&](int j) {
        return j < 1 || j > cells ? std::to_string(wall) : fmt::format("{}{}", name, j);
      };
      return fmt::format("d*({} - 2*{} + {})", cell(i - 1), cell(i), cell(i + 1));
    };
    const std::string u = fmt::format("u{}", i);
    const std::string v = fmt::format("v{}", i);
    for (const std::string& name : {u, v}) config["system"]["states"].push_back(name);
    config["system"]["equations"][u] =
        fmt::format("1 + {0}^2*{1} - (b + 1)*{0} + {2}", u, v, diffusion('u', 1));
    config["system"]["equations"][v] = fmt::format("b*{0} - {0}^2*{1} + {2}", u, v, diffusion('v', 3));
    config["initial"][u] = 1 + std::sin(2 * std::numbers::pi * i / (cells + 1));
    config["initial"][v] = 3;
  }
  return config;
}

ResultTable growing_lattices(const Bench& bench) {
  ResultTable table{
      .name = "stiff_lattices",
      .caption =
          "64 trajectories of a stiff reaction-diffusion system, with no solver named. The whole run "
          "includes reading, compiling and the audit.",
      .columns = {"states", "whole run, s", "integrating, s", "steps", "relative error", "peak memory, MB"}};
  for (const int states : {50, 500, 5000}) {
    const ScratchFolder scratch(bench.out);
    const Path path = scratch.path() / "brusselator.json";
    write_scratch(path, json_text(brusselator(states)));
    const Settings arguments = {"simulate", path.string(), "--json",
                                "--quiet",  "--device",    bench.device().facts().id};
    const Finished run = run_program(arguments, scratch.path(), 1);
    const Json summary = parse_json(run.output, "the summary of simulate");
    const auto error = summary["audit"]["relative_error"].get<double>();
    require_accurate("the audited relative error", error, 1e-5);
    table.add({states, run.seconds, summary["seconds"], summary["steps"]["accepted"].get<double>() / 64,
               error, summary["peak_memory_bytes"].get<double>() / 1e6});
  }
  return table;
}

/// Runs the scripts in a fresh copy of the sources, with an empty cache.
double seconds_from_scratch(const Bench& bench, const Path& source, const std::vector<Settings>& scripts) {
  const ScratchFolder copy(bench.out);
  for (const char* const part : {"CMakeLists.txt", "bench", "cmake", "examples", "host", "kernels", "nn",
                                 "scripts", "systems", "tests"})
    std::filesystem::copy(source / part, copy.path() / part, std::filesystem::copy_options::recursive);
  const Stopwatch clock;
  for (Settings command : scripts) {
    command[0] = (copy.path() / "scripts" / command[0]).string();
    const ProcessResult result =
        run_process(command, {}, {"NEURVEC_CACHE=" + (copy.path() / "cache").string()});
    if (result.status != 0) fail_run("{} failed: {}", command[0], result.output);
  }
  return clock.seconds();
}

void report_quickstart(Bench& bench) {
  const Path source = std::filesystem::canonical(Bench::shared_file("examples")).parent_path();
  if (!std::filesystem::exists(source / "scripts/quickstart"))
    return bench.note("the quickstart is not timed: that needs a checkout, and this is an installation");
  bench.note("building twice from scratch");
  const double quick = seconds_from_scratch(bench, source, {{"quickstart"}});
  const double whole = seconds_from_scratch(bench, source, {{"build", "neurvec_program"}, {"quickstart"}});
  bench.report(
      {.name = "scale_quickstart",
       .caption = "Seconds from a fresh checkout, with its packages installed, to the quickstart's result.",
       .columns = {"scripts/quickstart", "with every back end and built-in kernel", "ratio"},
       .rows = {{quick, whole, quick / whole}}});
}

}  // namespace

void stiff_suite(Bench& bench) {
  bench.report(growing_lattices(bench));
  ResultTable table{.name = "stiff_audit",
                    .caption = "A million trajectories with no solver named, from start to exit.",
                    .columns = {"model", "seconds", "relative error", "audit's share of the time, %"}};
  const ScratchFolder scratch(bench.out);
  for (const std::string model : {"robertson", "kepler"}) {
    Settings arguments = {"simulate", Bench::shared_file("models/" + model + ".json").string(),
                          "--json",   "--quiet",
                          "--device", bench.device().facts().id};
    run_program(arguments, scratch.path(), 1);  // a GPU compiles its kernels
    arguments.insert(arguments.end(), {"--set", "simulate.trajectories=1e6"});
    const Finished run = run_program(arguments, scratch.path(), 1);
    const Json audit = parse_json(run.output, "the summary of simulate")["audit"];
    require_accurate("the audited relative error", audit["relative_error"].get<double>(), 1e-4);
    table.add(
        {model, run.seconds, audit["relative_error"], 100 * audit["seconds"].get<double>() / run.seconds});
  }
  bench.report(table);
}

void scale_suite(Bench& bench) {
  const ScratchFolder scratch(bench.out);
  ResultTable table{.name = "scale",
                    .caption =
                        "Whole runs of `neurvec`, from start to exit. The large ones integrate the corrected "
                        "elastic pendulum to t = 8.5 with its audit, and write the first and last states.",
                    .columns = {"run", "seconds", "peak memory, MB", "audit's share of the time, %"}};
  const auto simulate = [&](const std::string& example, Index trajectories, Settings arguments, int runs) {
    arguments.insert(arguments.begin(),
                     {"simulate", Bench::shared_file("examples/" + example + ".json").string(), "--json",
                      "--quiet", "--device", bench.device().facts().id, "--set",
                      fmt::format(R"(simulate={{"trajectories": {}, "duration": 8.5}})", trajectories)});
    return run_program(arguments, scratch.path(), runs);
  };
  table.add({"--help", run_program({"--help"}, scratch.path(), 10).seconds, {}, {}});
  table.add({"own equations", simulate("elastic_pendulum_equations", 1, {}, 10).seconds, {}, {}});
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
  report_quickstart(bench);
}

}  // namespace neurvec::detail

// The command line of `neurvec-bench`.
#include <CLI/CLI.hpp>
#include <algorithm>
#include <array>
#include <cstdio>

#include <neurvec/bench/bench.hpp>
#include <neurvec/host/cli/interrupts.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/process.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

struct Suite {
  const char* name;
  const char* description;
  void (*run)(Bench&);
  /// Whether it runs on the CPU, whatever the device.
  bool cpu_only = false;
};

constexpr std::array suites = {
    Suite{"kernels", "the fused CPU kernels against Boost.odeint and the core's peak", kernels_suite, true},
    Suite{"lorenz", "RK4 steps a second on the Lorenz ensemble, and their share of the peak", lorenz_suite},
    Suite{"device", "each kind of kernel on --device, and two published GPU workloads", device_suite},
    Suite{"compact", "the compact corrector's accuracy and speed", compact_suite},
    Suite{"sweeps", "simulate --tune on twelve real ensembles, with its training", sweeps_suite},
    Suite{"whole-run", "one correction for the whole run, against the best plain scheme", whole_run_suite},
    Suite{"lattices", "the banded skip on long chains; Kuramoto-Sivashinsky by its grid", lattices_suite},
    Suite{"first-result", "the wait for a new model's first result, and libroadrunner's on --sbml",
          first_result_suite},
    Suite{"regression", "the kernels against those of --baseline", regression_suite, true},
    Suite{"scale", "the quickstart, and ten million trajectories", scale_suite},
    Suite{"stiff", "stiff systems of up to 5,000 states, and the audit of a large run", stiff_suite},
    Suite{"records", "doses and signals for each trajectory, against shared ones", records_suite},
    Suite{"speedup", "the paper's tables S1 and S2", speedup_suite},
    Suite{"accuracy", "error and energy against time, and orbits", accuracy_suite},
    Suite{"histogram", "time-series histograms", histogram_suite},
    Suite{"error-map", "the learned correction against Euler's leading error", error_map_suite},
    Suite{"dimension", "spring chains of up to 1,000 states", dimension_suite},
    Suite{"ablation", "width, depth, activation and initial angle", ablation_suite},
    Suite{"models", "twelve real ensembles and the dosing study, against four peers", models_suite, true},
    Suite{"gradients", "derivatives against plain solves, and against CVODES, diffrax and heyoka",
          gradients_suite, true},
    Suite{"dosing", "that study alone, against CVODE and diffrax", dosing_suite, true},
    Suite{"peers", "Boost.odeint, diffrax and heyoka", peers_suite, true},
    Suite{"python", "the Python package, cold and warm, against SciPy, numbalsoda and diffrax", python_suite,
          true},
    Suite{"sbml", "the SBML models of --sbml, against libroadrunner", sbml_suite, true},
    Suite{"fitting", "the PEtab problems of --petab, against AMICI and pyPESTO", fitting_suite, true},
    Suite{"pytorch", "the paper's method in eager PyTorch", pytorch_suite, true}};

/// Writes the suite's files, and returns its Markdown.
std::string run_suite(const Suite& suite, Bench& bench, Json& all) {
  bench.note(fmt::format("== {}: {}", suite.name, suite.description));
  bench.tables.clear();
  const Stopwatch clock;
  suite.run(bench);
  const std::string hardware = device_of(suite.cpu_only ? bench.cpu : bench.context).facts().description;
  const std::string blas = environment("OPENBLAS_CORETYPE");
  Json& record = all[suite.name] = {{"version", NEURVEC_VERSION},
                                    {"hardware", hardware},
                                    {"OPENBLAS_CORETYPE", blas},
                                    {"size", bench.scaling()},
                                    {"seconds", clock.seconds()}};
  std::string markdown = fmt::format("## {}\n\n", suite.name);
  for (const ResultTable& table : bench.tables) {
    write_file(bench.out / (table.name + ".csv"), table.csv());
    if (table.caption.empty()) continue;
    markdown += table.markdown();
    record["tables"][table.name] = table.json();
  }
  write_file(bench.out / (std::string(suite.name) + ".json"), json_text(record));
  write_file(bench.out / (std::string(suite.name) + ".md"),
             fmt::format("{}On {}{}. {}\n", markdown, hardware,
                         blas.empty() ? "" : ", OPENBLAS_CORETYPE=" + printable(blas), bench.scaling()));
  bench.note(fmt::format("== {} took {}", suite.name, duration_text(clock.seconds())));
  return markdown;
}

std::vector<Suite> choose(const Settings& wanted) {
  if (wanted.empty()) return {suites.begin(), suites.end()};
  Settings names;
  for (const Suite& suite : suites) names.emplace_back(suite.name);
  std::vector<Suite> chosen;
  for (const std::string& name : wanted) {
    const std::optional<int> index = find_name(names, name);
    if (!index) fail_input("unknown suite {}. {}", in_quotes(name), suggestion(names, name));
    chosen.push_back(suites[*index]);
  }
  return chosen;
}

int run(int count, char** arguments) {
  CLI::App app("Regenerates the paper's results on this machine, and races the peers.", "neurvec-bench");
  Settings wanted;
  std::string out;
  std::string python = sibling_program("../peer-python/bin/python").string();
  std::string sbml;
  std::string petab;
  std::string baseline;
  std::string part;
  std::string device = "auto";
  int threads = 0;
  bool json = false;
  bool full = false;
  bool quiet = false;
  std::string footer = "Suites:";
  for (const Suite& suite : suites) footer += fmt::format("\n  {:<12} {}", suite.name, suite.description);
  app.footer(footer);
  app.add_option("SUITE", wanted, "The suites to run; all by default");
  app.add_option("--out", out, "For tables, plots and reusable models")->type_name("DIR")->required();
  app.add_flag("--full", full, "Use the paper's sizes, which take weeks on a small CPU");
  const CLI::Option* const python_option =
      app.add_option("--python", python,
                     "An interpreter with the peers; scripts/install-peers makes the default one")
          ->type_name("FILE");
  app.add_option("--sbml", sbml, "A folder of SBML models, for the suites sbml and first-result")
      ->check(CLI::ExistingDirectory)
      ->type_name("DIR");
  app.add_option("--petab", petab, "A folder of PEtab problems, for the suite fitting")
      ->check(CLI::ExistingDirectory)
      ->type_name("DIR");
  app.add_option("--baseline", baseline, "Another build's neurvec, for the suite regression")
      ->check(CLI::ExistingFile)
      ->type_name("FILE");
  app.add_option("--part", part, "Just that part of the suite device")
      ->check(CLI::IsMember(device_part_names()))
      ->type_name("NAME");
  app.add_option("--device", device, "auto, cpu, cuda or cuda:N")->type_name("NAME");
  app.add_option("--threads", threads, "CPU threads; every core by default")
      ->check(CLI::Range(1, 4096).description(""))
      ->type_name("N");
  app.add_flag("--json", json, "Print the tables as JSON");
  app.add_flag("--quiet", quiet, "Print no progress");
  try {
    app.parse(count, arguments);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : 2;
  }
  const std::vector<Suite> chosen = choose(wanted);
  const Path interpreter = find_program(python);
  if (interpreter.empty() && python_option->count() > 0)
    fail_input("--python {} is not a program", in_quotes(python));
  check_destination(Path(out) / "kernels.md", 0, {});
  Context context({.device = device, .threads = threads, .progress = !quiet});
  Context cpu({.device = "cpu", .threads = threads});
  Bench bench{.out = std::filesystem::absolute(out),
              .full = full,
              .python = interpreter,
              .sbml = sbml,
              .petab = petab,
              .baseline = baseline,
              .part = part,
              .context = context,
              .cpu = device_of(context).facts().id == "cpu" ? context : cpu};
  bench.note(bench.scaling());
  const Interrupts interrupts(context);
  const SerialBlas serial_blas;

  Json all;
  for (const Suite& suite : chosen) {
    const std::string markdown = run_suite(suite, bench, all);
    if (!json) fmt::print("{}", markdown);
    static_cast<void>(std::fflush(stdout));
  }
  if (json) fmt::print("{}", json_text(all));
  const ProcessResult plots = run_process({sibling_program("neurvec-plot").string(), bench.out.string()});
  if (plots.status != 2) bench.note(std::string(trimmed(plots.output)));  // 2: these suites have no plots
  return bench.failed ? 1 : 0;
}

}  // namespace
}  // namespace neurvec::detail

int main(int count, char** arguments) {
  try {
    return neurvec::detail::run(count, arguments);
  } catch (const std::exception& error) {
    static_cast<void>(std::fprintf(stderr, "error: %s\n", error.what()));
    return dynamic_cast<const neurvec::InputError*>(&error) != nullptr ? 2 : 1;
  }
}

// The command line of `neurvec`.
#include <CLI/CLI.hpp>
#include <cstdio>
#include <new>

#include <neurvec/host/cli/commands.hpp>
#include <neurvec/host/cli/interrupts.hpp>

// Null with any other BLAS.
extern "C" {
[[gnu::weak]] void limit_openblas_threads(int count) __asm__("openblas_set_num_threads");
[[gnu::weak]] int stop_openblas_threads() __asm__("blas_thread_shutdown_");
}

namespace neurvec::detail {
namespace {

/// No run uses OpenBLAS's threads. They spin for a tenth of a second once it is loaded, and a short run's own
/// threads would wait for their cores.
void dismiss_blas_threads() {
  if (limit_openblas_threads == nullptr || stop_openblas_threads == nullptr) return;
  limit_openblas_threads(1);
  stop_openblas_threads();
}

class CommandLine {
 public:
  explicit CommandLine(Invocation& invocation) : invocation_(invocation) {
    app_.set_version_flag("--version", "neurvec " NEURVEC_VERSION);
    app_.footer(
        "Exit status: 0 done; 1 the run failed; 2 bad input; 3 output written, but trajectories failed or "
        "the\n"
        "measured error is above the tolerance. `neurvec COMMAND --help` lists a command's options.");
    app_.require_subcommand(0, 1);
    add_training_commands();
    add_ensemble_commands();
    add_fitting_commands();
    add_inspection_commands();
  }

  /// Null if help or the version was printed instead.
  Command parse(int count, char** arguments) {
    try {
      app_.parse(count, arguments);
    } catch (const CLI::Success& request) {
      app_.exit(request);
      return nullptr;
    } catch (const CLI::ParseError& error) {
      const auto chosen = app_.get_subcommands();
      throw InputError(std::string(error.what()) + ". See `neurvec " +
                       (chosen.empty() ? "" : chosen[0]->get_name() + " ") + "--help`");
    }
    if (command_ == nullptr) throw InputError("name a command\n\n" + app_.help());
    return command_;
  }

 private:
  CLI::App* add(const char* name, const char* description, Command command) {
    CLI::App* const app = app_.add_subcommand(name, description);
    app->callback([this, command] { command_ = command; });
    app->add_option("--device", invocation_.device,
                    "auto (a GPU if there is one), cpu, cuda, cuda:N or cuda:all")
        ->type_name("NAME")
        ->group("Common options");
    app->add_option("--threads", invocation_.threads, "CPU threads; every core by default")
        ->check(CLI::Range(1, max_threads).description(""))
        ->type_name("N")
        ->group("Common options");
    app->add_flag("--json", invocation_.json, "Print the summary as JSON")->group("Common options");
    app->add_flag("--quiet", invocation_.quiet, "Print only warnings and errors, and the summary of --json")
        ->group("Common options");
    return app;
  }

  CLI::App* add_configured(const char* name, const char* description, Command command) {
    CLI::App* const app = add(name, description, command);
    path(app, "CONFIG", invocation_.config, "A JSON configuration, such as examples/elastic_pendulum.json")
        ->required();
    app->add_option("--set", invocation_.settings, "Override a key, as in solver.step=0.05; repeatable")
        ->type_name("KEY=JSON")
        ->allow_extra_args(false)
        ->group("Common options");
    return app;
  }

  static CLI::Option* path(CLI::App* app, const char* name, std::string& value, const char* description,
                           const char* kind = "FILE") {
    const auto not_empty = [](const std::string& text) {
      return text.empty() ? std::string("the name is empty") : std::string();
    };
    return app->add_option(name, value, description)->type_name(kind)->check(not_empty);
  }

  /// A flag that stands for a --set, with its value in place of the {} in `pattern`.
  void shorthand(CLI::App* app, const char* name, const std::string& pattern, const char* description,
                 const char* kind) {
    app->add_option_function<std::string>(
           name,
           [this, pattern](const std::string& value) {
             invocation_.settings.push_back(std::string(pattern).replace(pattern.find("{}"), 2, value));
           },
           description)
        ->type_name(kind);
  }

  void add_report_folder(CLI::App* app, const char* description) {
    path(app, "--out", invocation_.out, description, "DIR")->required();
    app->add_flag("--no-plot", invocation_.no_plot, "Write the tables only");
  }

  void add_training_commands() {
    CLI::App* const run =
        add_configured("run", "Train a corrector, evaluate it on unseen states, and report", run_command);
    add_report_folder(run, "For the model, report.json, tables and plots");
    CLI::App* const train = add_configured("train", "Train a corrector", train_command);
    path(train, "--out", invocation_.out, "The model, a .safetensors file")->required();
    path(train, "--data", invocation_.data,
         "Learn from these trajectories (.npy or .csv), saved at every solver.step");
    path(train, "--parameters", invocation_.parameters,
         "The varying parameters of each trajectory in --data");
    path(train, "--from", invocation_.from, "Fine-tune this model, keeping its old range");
    for (CLI::App* const app : {run, train})
      app->add_flag("--resume", invocation_.resume, "Go on from the checkpoint of an interrupted run");
    CLI::App* const evaluate =
        add_configured("evaluate", "Measure a model's error and speedups on unseen states", evaluate_command);
    path(evaluate, "--model", invocation_.model, "The model")->required();
    add_report_folder(evaluate, "For report.json, tables and plots");
    CLI::App* const tune = add_configured(
        "tune", "Find the fastest solver, plain or corrected, that meets the tolerance", tune_command);
    add_report_folder(tune, "For config.json, the model if a corrector wins, tables and plots");
    shorthand(tune, "--budget", "tune.seconds={}", "The time to search for; 120 by default", "SECONDS");
  }

  void add_ensemble_commands() {
    CLI::App* const generate =
        add_configured("generate", "Write accurate training trajectories", generate_command);
    path(generate, "--out", invocation_.out, "The trajectories, .npy or .csv")->required();
    CLI::App* const simulate =
        add_configured("simulate", "Integrate an ensemble of any size", simulate_command);
    path(simulate, "--out", invocation_.out, "The trajectories, .npy or .csv");
    path(simulate, "--summaries", invocation_.summaries,
         "A row of simulate.summaries for each trajectory, .csv or .npy");
    path(simulate, "--events", invocation_.events,
         "A row for each firing of an event, with its time and outputs, .csv or .npy");
    path(simulate, "--observations", invocation_.observations,
         "The outputs at each observation of --records, .csv or .npy");
    path(simulate, "--stats", invocation_.stats,
         "A .csv of the count, mean, deviation and range at each saved time");
    shorthand(simulate, "--quantiles", "stats.quantiles=[{}]",
              "Add quantiles to --stats, as in 0.05,0.5,0.95", "LIST");
    shorthand(simulate, "--bins", "stats.bins={}", "Write histograms beside --stats", "N");
    path(simulate, "--model", invocation_.model,
         "Correct each step, or the whole run, with this model; without one, the plain scheme runs");
    simulate->add_flag("--tune", invocation_.tune,
                       "Choose the solver for the tolerance, and train a corrector if one will pay");
    path(simulate, "--initial", invocation_.initial,
         "Initial states, .npy or .csv, a row for each trajectory");
    path(simulate, "--parameters", invocation_.parameters,
         "Varying parameters, .npy or .csv, a row for each trajectory");
    path(simulate, "--records", invocation_.records,
         "Dosing records as NONMEM has them, .csv; each ID is a trajectory");
    simulate->add_flag_callback(
        "--no-audit", [this] { invocation_.settings.emplace_back("simulate.audit=false"); },
        "Do not check a sample against an accurate solver");
  }

  void add_fitting_commands() {
    CLI::App* const fit =
        add_configured("fit", "Estimate parameters from data, from many starts at once", fit_command);
    path(fit, "--out", invocation_.out, "For report.json, tables, plots and the checkpoint", "DIR");
    fit->add_flag("--no-plot", invocation_.no_plot, "Write the tables only");
    path(fit, "--data", invocation_.data, "The measurements, .csv, in place of fit.data")
        ->excludes(path(fit, "--records", invocation_.records,
                        "The same as dosing records, whose column DV has them"));
    shorthand(fit, "--starts", "fit.starts={}", "How many starts to draw; 100 by default", "N");
    fit->add_flag("--profile", invocation_.profile,
                  "Add each parameter's profile likelihood, and its 95% interval");
    fit->add_flag("--resume", invocation_.resume, "Go on from the checkpoint in --out");
  }

  void add_inspection_commands() {
    path(add("info", "List the devices and systems, or show what a model was trained for", info_command),
         "MODEL", invocation_.model, "A model");
    CLI::App* const exporter =
        add("export", "Write a model as a C++ header for your own kernels", export_command);
    path(exporter, "MODEL", invocation_.model, "A model")->required();
    path(exporter, "--out", invocation_.out, "The header")->required();
    exporter->add_option("--name", invocation_.name, "Its namespace; model by default")->type_name("NAME");
    path(add("selftest", "Check this machine's GPU against its CPU", selftest_command), "--out",
         invocation_.out, "The report; neurvec-selftest.json by default");
  }

  Invocation& invocation_;
  CLI::App app_{
      "Integrates large ensembles of one ODE on fused CPU and CUDA kernels, with a learned correction of "
      "each step.",
      "neurvec"};
  Command command_ = nullptr;
};

int fail(const Ranks& ranks, int status, const char* message) {
  const std::string rank = ranks.size() > 1 ? "rank " + std::to_string(ranks.rank()) + ": " : "";
  static_cast<void>(std::fprintf(stderr, "error: %s%s\n", rank.c_str(), message));
  ranks.abort(status);
  return status;
}

int run(Ranks& ranks, int count, char** arguments) {
  Invocation invocation;
  const Command command = CommandLine(invocation).parse(count, arguments);
  if (command == nullptr) return exit_done;
  ranks = Ranks::join();
  Context context({.device = invocation.device, .threads = invocation.threads, .progress = !invocation.quiet},
                  {}, ranks);
  const Interrupts interrupts(context);
  return command(invocation, context);
}

}  // namespace
}  // namespace neurvec::detail

int main(int count, char** arguments) {
  using namespace neurvec::detail;
  dismiss_blas_threads();
  neurvec::Ranks ranks;
  try {
    return run(ranks, count, arguments);
  } catch (const neurvec::InputError& error) {
    return fail(ranks, exit_bad_input, error.what());
  } catch (const neurvec::Cancelled& error) {
    return fail(ranks, Interrupts::exit_status(), error.what());
  } catch (const std::bad_alloc&) {
    return fail(ranks, exit_failed, "out of memory. Use fewer trajectories or a smaller network");
  } catch (const std::exception& error) {
    return fail(ranks, exit_failed, error.what());
  }
}

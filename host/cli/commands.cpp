#include <cstdio>

#include <neurvec/host/cli/commands.hpp>

namespace neurvec::detail {

namespace {

Configuration configuration_of(const Invocation& invocation) {
  Configuration configuration = Configuration::from_file(invocation.config);
  for (const std::string& setting : invocation.settings) configuration.apply(setting);
  return configuration;
}

std::optional<Model> model_at(const std::string& path) {
  return path.empty() ? std::nullopt : std::optional(Model::load(path));
}

/// Prints the summary with --json, or else the text, and returns the exit status.
int print_report(const Invocation& invocation, const Report& report) {
  const bool silent = invocation.quiet && !invocation.json;
  if (!silent && (std::fputs((invocation.json ? report.json : report.text).c_str(), stdout) < 0 ||
                  std::fflush(stdout) != 0))
    throw RunError("cannot write to standard output");
  return report.flawed ? exit_flawed : exit_done;
}

int print_and_plot(const Invocation& invocation, const Report& report, Context& context) {
  const int status = print_report(invocation, report);
  if (!invocation.no_plot) context.plot(invocation.out);
  return status;
}

}  // namespace

int run_command(const Invocation& invocation, Context& context) {
  return print_and_plot(
      invocation,
      context.run(configuration_of(invocation), {.folder = invocation.out, .resume = invocation.resume}),
      context);
}

int train_command(const Invocation& invocation, Context& context) {
  const Configuration configuration = configuration_of(invocation);
  return print_report(invocation, context.train(configuration, {.data = {.file = invocation.data},
                                                                .parameters = {.file = invocation.parameters},
                                                                .from = model_at(invocation.from),
                                                                .out = invocation.out,
                                                                .resume = invocation.resume}));
}

int evaluate_command(const Invocation& invocation, Context& context) {
  const Configuration configuration = configuration_of(invocation);
  return print_and_plot(
      invocation, context.evaluate(configuration, Model::load(invocation.model), {.folder = invocation.out}),
      context);
}

int tune_command(const Invocation& invocation, Context& context) {
  const TuningReport report = context.tune(configuration_of(invocation), {.folder = invocation.out});
  return report.has_curves ? print_and_plot(invocation, report, context) : print_report(invocation, report);
}

int generate_command(const Invocation& invocation, Context& context) {
  return print_report(invocation,
                      context.generate(configuration_of(invocation), {.trajectories = invocation.out}));
}

int simulate_command(const Invocation& invocation, Context& context) {
  const Configuration configuration = configuration_of(invocation);
  const SimulateRequest request{.model = model_at(invocation.model),
                                .initial = {.file = invocation.initial},
                                .parameters = {.file = invocation.parameters},
                                .tune = invocation.tune,
                                .records = {.table = {.file = invocation.records}}};
  return print_report(invocation, context.simulate(configuration, request,
                                                   {.trajectories = invocation.out,
                                                    .statistics = invocation.stats,
                                                    .summaries = invocation.summaries,
                                                    .events = invocation.events,
                                                    .observations = invocation.observations}));
}

int fit_command(const Invocation& invocation, Context& context) {
  Configuration configuration = configuration_of(invocation);
  for (const std::string& file : {invocation.data, invocation.records}) {
    if (!file.empty()) configuration.set("fit.data", std::filesystem::absolute(file).string());
  }
  const FitReport report = context.fit(
      configuration, {.profile = invocation.profile ? std::optional(ProfileRequest{}) : std::nullopt,
                      .folder = invocation.out,
                      .resume = invocation.resume});
  return report.written.empty() ? print_report(invocation, report)
                                : print_and_plot(invocation, report, context);
}

int info_command(const Invocation& invocation, Context& context) {
  return print_report(
      invocation, invocation.model.empty() ? context.info() : context.info(Model::load(invocation.model)));
}

int export_command(const Invocation& invocation, Context& context) {
  return print_report(invocation,
                      context.export_model(Model::load(invocation.model), invocation.out, invocation.name));
}

int selftest_command(const Invocation& invocation, Context& context) {
  return print_report(invocation, context.selftest_to(invocation.out.empty() ? "neurvec-selftest.json"
                                                                             : invocation.out)) == exit_done
             ? exit_done
             : exit_failed;
}

}  // namespace neurvec::detail

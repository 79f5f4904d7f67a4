// Context::info, export_model, selftest and plot.
#include <nlohmann/json.hpp>

#include <neurvec/host/api/detail/runtime.hpp>
#include <neurvec/host/backend/choice.hpp>
#include <neurvec/host/backend/module.hpp>
#include <neurvec/host/model/export.hpp>
#include <neurvec/host/model/report.hpp>
#include <neurvec/host/problem/descriptor.hpp>
#include <neurvec/host/selftest/report.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/process.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec {

Report Context::info() {
  using namespace detail;
  const Call call(*runtime_, "info");
  Json summary = {{"version", NEURVEC_VERSION}, {"devices", list_devices()}, {"schemes", scheme_names()}};
  std::string text = "neurvec " NEURVEC_VERSION "\n\ndevices\n";
  for (const Json& line : summary["devices"]) text += "  " + line.get<std::string>() + "\n";
  text += "\nsystems\n";
  for (const Descriptor* const descriptor : builtin_systems()) {
    const Descriptor& builtin = *descriptor;
    const System system = make_builtin(builtin, builtin.size.usual);
    summary["systems"].push_back(to_json(system));
    summary["systems"].back()["states"] = system.states;
    const std::string size = system.size > 0
                                 ? fmt::format(" (size: {} to {} {}, default {})", builtin.size.least,
                                               builtin.size.most, builtin.size.counts, system.size)
                                 : "";
    text += fmt::format("  {}{}\n    states: {}\n    parameters: {}\n", builtin.name, size,
                        listed(system.states), parameters_text(system));
  }
  return call.report(summary, text + "\nschemes\n  " + listed(scheme_names()) + "\n");
}

Report Context::info(const Model& model) {
  using namespace detail;
  return Call(*runtime_, "info").report(describe(Access::open(model)), model_text(Access::open(model)));
}

Report Context::export_model(const Model& model, const std::filesystem::path& header,
                             const std::string& name) {
  using namespace detail;
  const Call call(*runtime_, "export");
  const std::string text = export_header(Access::open(model), name);
  check_destination(header, static_cast<double>(text.size()), {Access::file_of(model)});
  write_file(header, text);
  return call.report({{"command", "export"}, {"namespace", name}}, "wrote " + shown(header) + "\n", {header});
}

Report Context::selftest() {
  return selftest_to({});
}

Report Context::selftest_to(const std::filesystem::path& file) {
  using namespace detail;
  const Call call(*runtime_, "selftest");
  if (lower_case(runtime_->options().device) == "cpu")
    fail_input("selftest compares a GPU with the CPU. Use --device cuda or cuda:N");
  Device& gpu = runtime_->device();
  if (!gpu.facts().gpu)
    fail_run("skipped: there is no GPU, so nothing was tested ({})", list_devices().back());
  if (!file.empty()) check_destination(file, 1e5, {});
  if (!gpu.companion)
    gpu.companion = open_device("cpu", runtime_->options().threads);  // which says why it failed
  const SerialBlas serial_blas;
  const Json summary = selftest_summary(probes(), *gpu.companion, gpu, runtime_->reporter());
  Report report = call.report(summary, selftest_text(summary));
  report.flawed = summary["failed"].get<int>() > 0 || summary["timings"].contains("error");
  if (file.empty()) return report;
  write_file(file, report.json);
  report.written = {file};
  report.text += "wrote " + shown(file) + "\n";
  return report;
}

bool Context::plot(const std::filesystem::path& path) {
  using namespace detail;
  const Call call(*runtime_, "plot", Call::Sharing::across_ranks);
  const Reporter reporter = runtime_->reporter();
  ProcessResult result{.status = 1, .output = "neurvec-plot is not installed"};
  // As installed, or else in the build tree.
  for (const char* const programs : {NEURVEC_PROGRAMS_FROM_LIBRARY, "../bin"}) {
    const Path script = library_folder() / programs / "neurvec-plot";
    if (!std::filesystem::exists(script)) continue;
    result = run_process({script.string(), std::filesystem::absolute(path).string()},
                         [&] { reporter.check_cancelled(); });
    break;
  }
  reporter.note((result.status == 0 ? "" : "no plots were drawn: ") + std::string(trimmed(result.output)));
  return result.status == 0;
}

}  // namespace neurvec

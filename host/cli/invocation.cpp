#include <algorithm>
#include <cstdio>
#include <list>
#include <nlohmann/json.hpp>
#include <thread>

#include <neurvec/host/cli/invocation.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/process.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {

std::unique_ptr<Device> Invocation::open() const {
  // Ranks on one machine share its cores.
  const bool shared = threads == 0 && ranks->local_size() > 1 && environment("OMP_NUM_THREADS").empty();
  const int share = std::clamp(static_cast<int>(std::thread::hardware_concurrency()) / ranks->local_size(), 1,
                               usable_cores());
  std::unique_ptr<Device> opened = open_device(device, shared ? share : threads, ranks->local_rank());
  console().note(fmt::format("device: {} ({}){}", opened->facts().id, opened->facts().description,
                             ranks->size() > 1 ? fmt::format(", on each of {} ranks", ranks->size()) : ""));
  return opened;
}

void Invocation::check_folder(const std::vector<std::string>& names) const {
  for (const std::string& file : names) check_destination(Path(out) / file, 0, inputs());
}

void Invocation::write_folder(const std::vector<std::pair<std::string, std::string>>& files) const {
  std::list<OutputFile> outputs;
  std::vector<OutputFile*> pointers;
  for (const auto& [file, contents] : files)
    pointers.emplace_back(&outputs.emplace_back(Path(out) / file))->append(contents);
  commit_all(pointers);
}

void Invocation::plot() const {
  if (no_plot) return;
  const Path script = sibling_program("neurvec-plot");
  const ProcessResult result = std::filesystem::exists(script)
                                   ? run_process({script.string(), std::filesystem::absolute(out).string()})
                                   : ProcessResult{1, "neurvec-plot is not installed"};
  console().note((result.status == 0 ? "" : "no plots were drawn: ") + std::string(trimmed(result.output)));
}

void Invocation::report(const Json& summary, const std::string& text) const {
  if (!ranks->leads() || (quiet && !json)) return;
  if (std::fputs((json ? json_text(summary) : text).c_str(), stdout) < 0 || std::fflush(stdout) != 0)
    fail_run("cannot write to standard output");
}

Json summary_head(const char* command, const Device& device, const System& system) {
  return {{"command", command},          {"version", NEURVEC_VERSION},
          {"device", device.facts().id}, {"hardware", device.facts().description},
          {"system", system.name()},     {"peak_memory_bytes", peak_memory_bytes()}};
}

}  // namespace neurvec::detail

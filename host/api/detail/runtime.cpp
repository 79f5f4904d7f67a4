#include <algorithm>
#include <nlohmann/json.hpp>
#include <thread>

#include <neurvec/host/api/detail/runtime.hpp>
#include <neurvec/host/backend/choice.hpp>
#include <neurvec/host/fit/objective.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/process.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {

Runtime::Runtime(Options options, Listener listener, Ranks ranks)
    : options_(std::move(options)),
      ranks_(std::move(ranks)),
      channel_{.listener = listener ? std::move(listener) : terminal_listener(options_.progress)} {}

Device& Runtime::device() {
  if (device_) return *device_;
  if (options_.threads > max_threads)
    fail_input("{} threads are more than the limit of {}. Use 0 for every core", options_.threads,
               max_threads);
  if (ranks().size() > 1 && lower_case(options_.device) == all_gpus)
    fail_input(
        "--device cuda:all is for one process. Leave out mpirun, or use --device cuda, which gives each rank "
        "a GPU");
  int threads = options_.threads;
  // Ranks on one machine share its cores.
  if (threads == 0 && ranks().local_size() > 1 && environment("OMP_NUM_THREADS").empty())
    threads = std::clamp(static_cast<int>(std::thread::hardware_concurrency()) / ranks().local_size(), 1,
                         usable_cores());
  ChosenDevice chosen = choose_device(options_.device, threads, ranks().local_rank());
  device_ = std::move(chosen.device);
  for (const std::string& reason : chosen.passed_over) reporter().warn("passed over a GPU: " + reason);
  std::string named = fmt::format("{} ({})", device_->facts().id, device_->facts().description);
  for (const auto& peer : device_->peers)
    named += fmt::format(", {} ({})", peer->facts().id, peer->facts().description);
  reporter().note(fmt::format(
      "device: {}{}", named, ranks().size() > 1 ? fmt::format(", on each of {} ranks", ranks().size()) : ""));
  return *device_;
}

Call::Call(Runtime& runtime, const char* command, Sharing sharing)
    : runtime_(runtime), command_(command), turn_(runtime.turn_) {
  runtime.channel_.warnings.clear();
  if (runtime.channel_.cancelled.exchange(false)) throw Cancelled("interrupted");
  if (runtime.ranks().size() > 1 && sharing == Sharing::one_process)
    fail_input(
        "only simulate, generate and fit split their work across ranks. Run this command without mpirun");
}

Call::~Call() {
  runtime_.channel_.cancelled = false;
  if (!runtime_.device_) return;
  runtime_.device_->rest();
  for (const auto& peer : runtime_.device_->peers) peer->rest();
}

Dynamics Call::bind(const System& system) {
  if (runtime_.device().facts().id == "cpu" && !serial_blas_) serial_blas_.emplace();
  return runtime_.bind(system);
}

const fitting::BoundObjective& Call::bind(const std::shared_ptr<const fitting::Problem>& problem) {
  constexpr std::size_t most_kept = 4;
  if (!serial_blas_) serial_blas_.emplace();  // each start's own steps are found on the host
  auto& kept = runtime_.objectives_;
  const auto found =
      std::ranges::find(kept, problem.get(), [](const auto& each) { return &each->problem(); });
  if (found != kept.end()) {
    kept.splice(kept.begin(), kept, found);
  } else {
    kept.push_front(
        std::make_shared<const fitting::BoundObjective>(problem, runtime_.device(), runtime_.reporter()));
    if (kept.size() > most_kept) kept.pop_back();
  }
  return *kept.front();
}

std::shared_ptr<void> Call::lend_memory(double bytes) const {
  if (!runtime_.device().facts().gpu) require_memory(bytes);
  const std::shared_ptr<Device> device = runtime_.device_;
  try {
    return {device->allocate(static_cast<std::size_t>(std::min(bytes, 1e18))), [device](void* memory) {
              device->drain();
              device->release(memory);
              device->rest();
            }};
  } catch (const RunError& error) {
    throw TooLarge(bytes, fmt::format("{} has no room for it ({})", device->facts().id, error.what()));
  }
}

Json Call::summary_head(const System& system) const {
  const DeviceFacts& facts = runtime_.device().facts();
  return {{"command", command_},     {"version", NEURVEC_VERSION},
          {"device", facts.id},      {"hardware", facts.description},
          {"system", system.name()}, {"peak_memory_bytes", peak_memory_bytes()}};
}

Report Call::report(const Json& summary, std::string text, std::vector<Path> written) const {
  return {.json = json_text(summary),
          .text = std::move(text),
          .warnings = runtime_.channel_.warnings,
          .written = std::move(written)};
}

}  // namespace neurvec::detail

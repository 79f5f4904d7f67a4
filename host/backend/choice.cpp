#include <dlfcn.h>
#include <fmt/format.h>

#include <charconv>
#include <cstdlib>
#include <filesystem>
#include <fstream>

#include <neurvec/host/backend/choice.hpp>
#include <neurvec/host/backend/module.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

std::unique_ptr<Device> open_cpu(int threads) {
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma"))
    fail_run("neurvec needs a CPU with AVX2 and FMA");
  const bool wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                    __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl");
  const bool use_wide = wide && environment("NEURVEC_SIMD") != "avx2" && has_module("cpu_avx512");
  if (!use_wide && !has_module("cpu_avx2")) {
    fail_run(
        "this build has no AVX2 back end. Configure it with -DNEURVEC_SIMD=\"avx2;avx512\", or use the "
        "release package");
  }
  return std::unique_ptr<Device>(
      module_function<OpenDevice>(use_wide ? "cpu_avx512" : "cpu_avx2", "neurvec_open_device")(threads));
}

bool has_driver() {
  return module_is_replaced("cuda") || dlopen("libcuda.so.1", RTLD_LAZY) != nullptr;
}

/// A driver alone is no sign of one: a cluster's nodes often share an image. WSL shows its GPU as /dev/dxg.
bool has_gpu() {
  std::error_code ignored;
  return module_is_replaced("cuda") || std::filesystem::exists("/dev/nvidiactl", ignored) ||
         (std::filesystem::exists("/dev/dxg", ignored) && has_driver()) ||
         lists_nvidia_gpu("/sys/bus/pci/devices");
}

/// In either of the usual ways to keep a process off them.
bool gpus_are_hidden() {
  const char* const visible = std::getenv("CUDA_VISIBLE_DEVICES");
  return visible != nullptr && (*visible == '\0' || *visible == '-');
}

/// Throws the reason if there is no GPU. The driver is tried first, because the module takes long to load.
int count_gpus() {
  if (!has_module("cuda"))
    fail_run("this build has no CUDA back end. Install the CUDA Toolkit and build again");
  if (!has_driver()) {
    fail_run("no NVIDIA driver is installed (libcuda.so.1 was not found){}",
             has_gpu() ? ". Install it, or give this container the GPU" : "");
  }
  int (*count)() = nullptr;
  try {
    count = module_function<int (*)()>("cuda", "neurvec_count_devices");
  } catch (const RunError& error) {
    fail_run("{}. Use pip install 'neurvec[cuda]', or add the CUDA Toolkit's libraries to LD_LIBRARY_PATH",
             error.what());
  }
  return count();
}

std::unique_ptr<Device> open_gpu(int index) {
  return std::unique_ptr<Device>(module_function<OpenDevice>("cuda", "neurvec_open_device")(index));
}

/// -1 if the request names no index.
int gpu_index(const std::string& request) {
  if (request == "cuda" || request == "auto" || request == all_gpus) return -1;
  int index = -1;
  const char* const end = request.data() + request.size();
  if (!request.starts_with("cuda:") || std::from_chars(request.data() + 5, end, index).ptr != end ||
      index < 0) {
    fail_input("unknown device {}. Use auto, cpu, cuda, cuda:N or cuda:all", in_quotes(request));
  }
  return index;
}

/// The first that opens, and with `all` the others as its peers. Its device is null if none opens.
ChosenDevice usable_gpus(int index, int spread, bool all) {
  ChosenDevice chosen;
  int count = 0;
  try {
    count = count_gpus();
    if (index >= count) fail_run("this machine has {} GPU(s), numbered from 0", count);
  } catch (const RunError& error) {
    return {.device = nullptr, .passed_over = {error.what()}};
  }
  for (int tried = 0; tried < (index >= 0 ? 1 : count) && (all || !chosen.device); ++tried) {
    const int number = index >= 0 ? index : (spread + tried) % count;
    try {
      std::unique_ptr<Device> gpu = open_gpu(number);
      (chosen.device ? chosen.device->peers.emplace_back() : chosen.device) = std::move(gpu);
    } catch (const RunError& error) {
      chosen.passed_over.push_back(fmt::format("cuda:{}: {}", number, error.what()));
    }
  }
  return chosen;
}

}  // namespace

bool lists_nvidia_gpu(const std::filesystem::path& devices) {
  const auto word_in = [](const std::filesystem::path& path) {
    std::string word;
    std::ifstream(path) >> word;
    return word;
  };
  std::error_code ignored;
  for (const auto& entry : std::filesystem::directory_iterator(devices, ignored)) {
    if (word_in(entry.path() / "vendor") == "0x10de" && word_in(entry.path() / "class").starts_with("0x03"))
      return true;
  }
  return false;
}

ChosenDevice choose_device(const std::string& request, int threads, int spread) {
  const std::string name = lower_case(request);
  if (name == "cpu") return {.device = open_cpu(threads), .passed_over = {}};
  ChosenDevice chosen = usable_gpus(gpu_index(name), spread, name == all_gpus);
  if (chosen.device) {
    try {
      chosen.device->companion = open_cpu(threads);
    } catch (const RunError&) {  // NOLINT(bugprone-empty-catch): the GPU can do without
    }
    return chosen;
  }
  if (name != "auto")
    fail_input("cannot use --device {}: {}. Use --device cpu to run without a GPU", name,
               fmt::join(chosen.passed_over, "; "));
  if (!has_gpu() || gpus_are_hidden()) chosen.passed_over.clear();
  chosen.device = open_cpu(threads);
  return chosen;
}

ChosenDevice choose_gpu(int index) {
  return usable_gpus(index, 0, false);
}

std::vector<std::string> list_devices() {
  const auto line = [](const Device& device) {
    return device.facts().id + ": " + device.facts().description;
  };
  std::vector<std::string> lines = {line(*open_cpu(0))};
  try {
    for (int index = 0, count = count_gpus(); index < count; ++index) {
      const ChosenDevice chosen = choose_gpu(index);
      lines.push_back(chosen.device ? line(*chosen.device) : chosen.passed_over.front());
    }
  } catch (const RunError& error) {
    lines.push_back(fmt::format("cuda: unavailable: {}", error.what()));
  }
  return lines;
}

}  // namespace neurvec::detail

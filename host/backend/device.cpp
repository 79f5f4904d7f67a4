#include <dlfcn.h>
#include <fmt/core.h>

#include <charconv>
#include <filesystem>

#include <neurvec/host/backend/device.hpp>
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

/// Throws the reason if there is no GPU. The driver is tried first, because the module takes long to load.
int count_gpus() {
  if (!has_module("cuda"))
    fail_run("this build has no CUDA back end. Install the CUDA Toolkit and build again");
  if (!module_is_replaced("cuda") && dlopen("libcuda.so.1", RTLD_LAZY) == nullptr) {
    fail_run("no NVIDIA driver is installed (libcuda.so.1 was not found)");
  }
  return module_function<int (*)()>("cuda", "neurvec_count_devices")();
}

std::unique_ptr<Device> open_gpu(int index) {
  return std::unique_ptr<Device>(module_function<OpenDevice>("cuda", "neurvec_open_device")(index));
}

/// -1 if the request names no index.
int gpu_index(const std::string& request) {
  if (request == "cuda" || request == "auto") return -1;
  int index = -1;
  const char* const end = request.data() + request.size();
  if (!request.starts_with("cuda:") || std::from_chars(request.data() + 5, end, index).ptr != end ||
      index < 0) {
    fail_input("unknown device {}. Use auto, cpu, cuda or cuda:N", in_quotes(request));
  }
  return index;
}

}  // namespace

const Kernel& KernelSet::find(const KernelKey& key, const std::function<Kernel()>& load) {
  std::unique_lock table_lock(mutex_);
  Slot& slot = slots_[key];
  table_lock.unlock();
  const std::scoped_lock lock(slot.mutex);
  if (!slot.kernel) slot.kernel = load();
  return slot.kernel;
}

KernelSet& Device::kernels_of(const SystemCode& code) {
  const std::scoped_lock lock(mutex_);
  return kernels_[code.source];
}

std::string kernel_source(const SystemCode& code, const KernelKey& key) {
  return fmt::format(
      "{}{}namespace generated {{\nusing namespace neurvec;\nusing namespace neurvec::detail;\nusing Real = "
      "{};\n{}\n"
      "NEURVEC_HD auto make(const Job<Real>& job) {{ return make_task<JobKind::{}, {}>(job); }}\n}}\n",
      attempts(key.kind) ? "#include <neurvec/kernels/adaptive/lanes.hpp>\n" : "", code.includes,
      key.precision == Precision::float32 ? "float" : "double", code.source, name_of(key.kind),
      facts_of(key.scheme).type);
}

std::unique_ptr<Device> open_device(const std::string& request, int threads, int spread) {
  const std::string name = lower_case(request);
  if (name == "cpu") return open_cpu(threads);
  const int index = gpu_index(name);
  try {
    const int count = count_gpus();
    if (index >= count) fail_run("this machine has {} GPU(s), numbered from 0", count);
    return open_gpu(index >= 0 ? index : spread % count);
  } catch (const RunError& error) {
    if (name == "auto") return open_cpu(threads);
    fail_input("cannot use --device {}: {}. Use --device cpu to run without a GPU", name, error.what());
  }
}

std::vector<std::string> list_devices() {
  const auto line = [](const Device& device) {
    return device.facts().id + ": " + device.facts().description;
  };
  std::vector<std::string> lines = {line(*open_cpu(0))};
  try {
    for (int index = 0, count = count_gpus(); index < count; ++index) lines.push_back(line(*open_gpu(index)));
  } catch (const RunError& error) {
    lines.push_back(fmt::format("cuda: unavailable: {}", error.what()));
  }
  return lines;
}

}  // namespace neurvec::detail

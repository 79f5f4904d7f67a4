#include <fmt/core.h>

#include <algorithm>
#include <fstream>

#include <neurvec/host/backend/cuda/check.hpp>
#include <neurvec/host/backend/cuda/compiler.hpp>
#include <neurvec/host/backend/cuda/survey.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail {
namespace {

cudaDeviceProp properties_of(int index) {
  cudaDeviceProp properties{};
  check(cudaGetDeviceProperties(&properties, index), "query the GPU");
  return properties;
}

int attribute_of(int index, cudaDeviceAttr attribute) {
  int value = 0;
  check(cudaDeviceGetAttribute(&value, attribute, index), "query the GPU");
  return value;
}

GpuLimits limits_of(int index, const cudaDeviceProp& properties) {
  // Some virtual GPUs give 0 for their clocks. A guess on the slow side only makes launches shorter.
  const auto hertz = [&](cudaDeviceAttr attribute) {
    const int kilohertz = attribute_of(index, attribute);
    return kilohertz > 0 ? 1e3 * kilohertz : 1e9;
  };
  const double clock = hertz(cudaDevAttrClockRate);
  const double lanes = architecture_of(index) <= 80 ? 64 : 128;
  const double singles = clock * lanes * properties.multiProcessorCount;
  return {.clock = clock,
          .singles = singles,
          .doubles = singles / std::max(1, attribute_of(index, cudaDevAttrSingleToDoublePrecisionPerfRatio)),
          .bytes = 2 * hertz(cudaDevAttrMemoryClockRate) * std::max(64, properties.memoryBusWidth) / 8,
          .processors = properties.multiProcessorCount,
          .architecture = architecture_of(index),
          .index = index};
}

std::string kernel_module_version() {
  std::string version = "unknown";
  std::ifstream("/sys/module/nvidia/version") >> version;
  return version;
}

}  // namespace

int architecture_of(int index) {
  const int architecture = 10 * attribute_of(index, cudaDevAttrComputeCapabilityMajor) +
                           attribute_of(index, cudaDevAttrComputeCapabilityMinor);
  if (architecture < 75)
    fail_run("{} is sm_{}. neurvec needs sm_75 or later: a T4, a GTX 1650 or anything newer",
             properties_of(index).name, architecture);
  return architecture;
}

DeviceFacts survey(int index) {
  const cudaDeviceProp properties = properties_of(index);
  std::size_t free_bytes = 0;
  std::size_t total_bytes = 0;
  check(cudaMemGetInfo(&free_bytes, &total_bytes), "query its memory");
  // Each queue has a chunk, its window of frames and a workspace, and a quarter is left over.
  const Index budget = std::min(static_cast<Index>(free_bytes) / (Index{4} * queue_count), Index{8} << 30);
  const GpuLimits limits = limits_of(index, properties);
  const auto [major, minor] = nvrtc_version();
  return {.id = fmt::format("cuda:{}", index),
          .description =
              fmt::format("{}, sm_{}, {} MiB", properties.name, architecture_of(index), total_bytes >> 20),
          .pipelines = queue_count,
          .most_chunk_bytes = budget,
          .best_chunk_bytes = budget,
          .max_weight_bytes = static_cast<Index>(properties.sharedMemPerBlockOptin) - tuning::parking_bytes,
          .saturating_trajectories =
              Index{properties.multiProcessorCount} * properties.maxThreadsPerMultiProcessor,
          .gpu = limits,
          .details = {{"driver", kernel_module_version()},
                      {"driver_cuda", version_text(driver_version())},
                      {"runtime", version_text(CUDART_VERSION)},
                      {"nvrtc", fmt::format("{}.{}", major, minor)},
                      {"multiprocessors", std::to_string(limits.processors)},
                      {"clock_mhz", fmt::format("{:.0f}", limits.clock / 1e6)},
                      {"float64_slower_by", fmt::format("{:.0f}", limits.singles / limits.doubles)},
                      {"free_mib", std::to_string(free_bytes >> 20)},
                      {"watchdog", attribute_of(index, cudaDevAttrKernelExecTimeout) != 0 ? "yes" : "no"}}};
}

}  // namespace neurvec::detail

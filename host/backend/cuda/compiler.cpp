#include <dlfcn.h>
#include <nvrtc.h>

#include <algorithm>
#include <array>
#include <memory>
#include <mutex>
#include <vector>

#include <neurvec/host/backend/cuda/compiler.hpp>
#include <neurvec/host/backend/kernel_cache.hpp>
#include <neurvec/host/files/file.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail {
namespace {

void require(nvrtcResult result) {
  if (result != NVRTC_SUCCESS) fail_run("NVRTC failed: {}", nvrtcGetErrorString(result));
}

template <class Size, class Get>
std::string fetch(nvrtcProgram program, Size size_of, Get get) {
  std::size_t size = 0;
  require(size_of(program, &size));
  std::string bytes(size, '\0');
  require(get(program, bytes.data()));
  return bytes;
}

/// The newest architecture that NVRTC knows, up to the one wanted.
int nearest_architecture(int wanted) {
  int count = 0;
  require(nvrtcGetNumSupportedArchs(&count));
  std::vector<int> known(count);
  require(nvrtcGetSupportedArchs(known.data()));
  std::erase_if(known, [&](int architecture) { return architecture > wanted; });
  if (known.empty())
    fail_run("this GPU (sm_{}) is older than the CUDA Toolkit supports. Use --device cpu", wanted);
  return *std::max_element(known.begin(), known.end());
}

/// NVRTC opens this library by name, where only its own search path counts, and it has none. One that is
/// already loaded is found.
void load_builtins() {
  Dl_info library{};
  const auto [major, minor] = nvrtc_version();
  if (dladdr(reinterpret_cast<void*>(&nvrtcVersion), &library) == 0) return;
  const std::string name = fmt::format("libnvrtc-builtins.so.{}.{}", major, minor);
  dlopen((Path(library.dli_fname).parent_path() / name).c_str(), RTLD_NOW);  // if this fails, NVRTC says so
}

/// A generated system's products are `fused` already: see host/compile/fusion.hpp.
CompiledKernel build(const std::string& source, bool fused, int architecture, const std::atomic<bool>& stop,
                     bool with_lines) {
  static std::once_flag loaded;
  std::call_once(loaded, load_builtins);
  std::vector<const char*> names;
  std::vector<const char*> texts;
  for (const EmbeddedHeader& header : embedded_headers()) {
    names.push_back(header.name);
    texts.push_back(header.text);
  }
  nvrtcProgram program = nullptr;
  require(nvrtcCreateProgram(&program, source.c_str(), "kernel.cu", static_cast<int>(names.size()),
                             texts.data(), names.data()));
  const std::unique_ptr<nvrtcProgram, decltype(&nvrtcDestroyProgram)> owner(&program, nvrtcDestroyProgram);
  const auto is_stopped = [](void* flag, void* /*reserved*/) {
    return *static_cast<std::atomic<bool>*>(flag) ? 1 : 0;
  };
  require(nvrtcSetFlowCallback(program, is_stopped, const_cast<std::atomic<bool>*>(&stop)));
  // A GPU newer than NVRTC gets PTX, which its driver finishes.
  const int nearest = nearest_architecture(architecture);
  const std::string target =
      fmt::format("--gpu-architecture={}_{}", nearest == architecture ? "sm" : "compute", nearest);
  std::vector options = {"--std=c++20", "--device-as-default-execution-space", "--ptxas-options=-v",
                         target.c_str()};
  // Beside a driver NVRTC keeps a cache of its own, and what comes from there has no log.
  if (nvrtc_version() >= std::pair(12, 9)) options.push_back("--no-cache");
  if (fused) options.push_back("--fmad=false");
  if (with_lines) options.push_back("--generate-line-info");
  const nvrtcResult result = nvrtcCompileProgram(program, static_cast<int>(options.size()), options.data());
  std::string log = fetch(program, nvrtcGetProgramLogSize, nvrtcGetProgramLog);
  if (result != NVRTC_SUCCESS)
    fail_run("NVRTC could not compile this system's kernel:\n{}", log.substr(0, 2000));
  return {.binary = nearest == architecture ? fetch(program, nvrtcGetCUBINSize, nvrtcGetCUBIN)
                                            : fetch(program, nvrtcGetPTXSize, nvrtcGetPTX),
          .log = std::move(log)};
}

}  // namespace

std::pair<int, int> nvrtc_version() {
  std::pair<int, int> version;
  require(nvrtcVersion(&version.first, &version.second));
  return version;
}

int CompiledKernel::reported(std::string_view label) const {
  int largest = -1;
  for (std::size_t end = log.find(label); end != std::string::npos; end = log.find(label, end + 1))
    largest = std::max(largest, std::stoi(log.substr(log.rfind(' ', end - 1))));
  return largest;
}

CompiledKernel compile_for_gpu(const SystemCode& code, const KernelKey& key, int architecture,
                               const std::atomic<bool>& stop, bool with_lines) {
  const std::vector<GpuLayout> layouts = gpu_layouts(code, key, architecture);
  for (std::size_t choice = 0;; ++choice) {
    const GpuLayout& layout = layouts[choice];
    const bool last = choice + 1 == layouts.size();
    // Nothing tells whether PTX keeps within a bound.
    if (!last && layout.least_blocks > 1 && nearest_architecture(architecture) != architecture) continue;
    CompiledKernel kernel =
        build(kernel_source(code, key, layout), code.generated, architecture, stop, with_lines);
    kernel.layout = layout;
    // Beside the spills, a frame has the arrays that the compiler could not keep in registers. Some of the
    // library's functions have a small one.
    if (last || (kernel.reported(" bytes spill stores") <= 0 && kernel.reported(" bytes stack frame") <= 64))
      return kernel;
  }
}

CompiledKernel cached_for_gpu(const SystemCode& code, const KernelKey& key, int architecture,
                              const std::atomic<bool>& stop) {
  const auto [major, minor] = nvrtc_version();
  const std::vector<GpuLayout> layouts = gpu_layouts(code, key, architecture);
  std::string identity = fmt::format("{} nvrtc {}.{} sm_{}", kernel_source(code, key, layouts.back()), major,
                                     minor, architecture);
  for (const GpuLayout& layout : layouts)
    identity += fmt::format(" {} {} {}", layout.name(), layout.block_threads, layout.least_blocks);
  // The first byte says which layout it has.
  const std::string stored = cached_kernel(identity, [&] {
    const CompiledKernel kernel = compile_for_gpu(code, key, architecture, stop);
    return static_cast<char>(std::ranges::find(layouts, kernel.layout) - layouts.begin()) + kernel.binary;
  });
  return {.binary = stored.substr(1), .layout = layouts.at(static_cast<unsigned char>(stored[0]))};
}

}  // namespace neurvec::detail

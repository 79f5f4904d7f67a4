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

constexpr const char* framed_prologue = R"(#include <neurvec/kernels/cuda/kernel.cuh>
#define NEURVEC_LONG_DERIVATIVE NEURVEC_HD
#define NEURVEC_RUN run_thread
)";

/// Its arrays are in memory anyway, so a call costs little, and saves most of the time to compile.
constexpr const char* spilled_prologue = R"(#include <neurvec/kernels/cuda/workspace.cuh>
#define NEURVEC_LONG_DERIVATIVE NEURVEC_OUTLINED
#define NEURVEC_RUN run_spilled
)";

constexpr const char* cuda_epilogue = R"(
using namespace generated;
extern "C" __global__ void __launch_bounds__(tuning::block_threads, least_blocks<System<Real>, decltype(make(Job<Real>{}))>())
neurvec_kernel(const __grid_constant__ System<Real> system, const Job<Real> job, const Slice slice) {
  NEURVEC_RUN(system, make(job), slice);
}
)";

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

CompiledKernel build(const std::string& source, int architecture, const std::atomic<bool>& stop) {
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
  const std::array options = {"--std=c++20", "--device-as-default-execution-space", "--ptxas-options=-v",
                              target.c_str()};
  const nvrtcResult result = nvrtcCompileProgram(program, static_cast<int>(options.size()), options.data());
  std::string log = fetch(program, nvrtcGetProgramLogSize, nvrtcGetProgramLog);
  if (result != NVRTC_SUCCESS)
    fail_run("NVRTC could not compile this system's kernel:\n{}", log.substr(0, 2000));
  return {.binary = nearest == architecture ? fetch(program, nvrtcGetCUBINSize, nvrtcGetCUBIN)
                                            : fetch(program, nvrtcGetPTXSize, nvrtcGetPTX),
          .log = std::move(log)};
}

std::string whole_source(const SystemCode& code, const KernelKey& key) {
  const bool spilled = spilled_words(code, key) > 0;
  // A hybrid system's integrator lies in memory too.
  return fmt::format("{}{}{}#include <neurvec/host/backend/job.hpp>\n{}{}",
                     spilled ? "#define NEURVEC_SPILLED\n" : "",
                     spilled || code.hybrid ? "#define NEURVEC_IN_MEMORY\n" : "",
                     spilled ? spilled_prologue : framed_prologue, kernel_source(code, key), cuda_epilogue);
}

}  // namespace

std::pair<int, int> nvrtc_version() {
  std::pair<int, int> version;
  require(nvrtcVersion(&version.first, &version.second));
  return version;
}

CompiledKernel compile_for_gpu(const SystemCode& code, const KernelKey& key, int architecture,
                               const std::atomic<bool>& stop) {
  return build(whole_source(code, key), architecture, stop);
}

std::string cached_for_gpu(const SystemCode& code, const KernelKey& key, int architecture,
                           const std::atomic<bool>& stop) {
  const auto [major, minor] = nvrtc_version();
  const std::string whole = whole_source(code, key);
  return cached_kernel(fmt::format("{} nvrtc {}.{} sm_{}", whole, major, minor, architecture),
                       [&] { return build(whole, architecture, stop).binary; });
}

}  // namespace neurvec::detail

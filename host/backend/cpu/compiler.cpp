#include <fmt/format.h>

#include <filesystem>
#include <vector>

#include <neurvec/host/backend/cpu/compiler.hpp>
#include <neurvec/host/backend/cpu/toolchain.hpp>
#include <neurvec/host/backend/kernel_cache.hpp>
#include <neurvec/host/backend/module.hpp>
#include <neurvec/host/files/file.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/process.hpp>

namespace neurvec::detail {
namespace {

namespace fs = std::filesystem;

constexpr const char* prologue = R"(#define NEURVEC_LEAN
#define NEURVEC_LONG_DERIVATIVE NEURVEC_OUTLINED
#include <neurvec/host/backend/cpu/entry.hpp>
)";

constexpr const char* epilogue = R"(
extern "C" __attribute__((visibility("default"))) void neurvec_kernel(const void* system, const void* job, long long first, long long last) {
  using namespace generated;
  run_packs(*static_cast<const System<Real>*>(system), make(*static_cast<const Job<Real>*>(job)), first, last);
}
)";

bool is_compact(const SystemCode& code, const KernelKey& kernel) {
  if (uses_stepper(kernel.kind) && code.dimension > tuning::max_unrolled_adaptive_states) return true;
  return code.stages_in_memory && facts_of(kernel.scheme).stages > tuning::max_unrolled_stages;
}

std::string build(const Toolchain& toolchain, std::vector<std::string> command, const std::string& source,
                  const fs::path& folder, const WhileWaiting& waiting) {
  for (const EmbeddedHeader& header : embedded_headers()) {
    fs::create_directories((folder / header.name).parent_path());
    write_scratch(folder / header.name, header.text);
  }
  write_scratch(folder / "kernel.cpp", source);
  command.insert(command.end(), {"-I", folder.string(), (folder / "kernel.cpp").string(), "-o",
                                 (folder / "kernel.so").string()});
  const ProcessResult result = run_process(command, waiting, toolchain.variables(folder));
  if (result.status != 0) {
    fail_run("{} could not compile this system's kernel. It needs a C++20 compiler. {}. It said:\n{}",
             toolchain.program.string(), Toolchain::remedy(), result.output.substr(0, 2000));
  }
  return read_file(folder / "kernel.so", Index{1} << 30);
}

}  // namespace

void* compile_for_cpu(const SystemCode& code, const KernelKey& kernel, const WhileWaiting& waiting) {
  const Toolchain toolchain = Toolchain::find();
  const std::vector<std::string> command = toolchain.command(uses_stepper(kernel.kind));
  const std::string whole =
      fmt::format("{}{}{}{}", is_compact(code, kernel) ? "#define NEURVEC_COMPACT\n" : "", prologue,
                  kernel_source(code, kernel), epilogue);
  const std::string key =
      fmt::format("{}{}{}", whole, fmt::join(command.begin() + 1, command.end(), " "), toolchain.stamp());
  return load_symbol(
      cached_kernel(
          key, [&](const fs::path& folder) { return build(toolchain, command, whole, folder, waiting); }),
      "neurvec_kernel");
}

}  // namespace neurvec::detail

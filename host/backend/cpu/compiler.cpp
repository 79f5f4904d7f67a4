#include <fmt/format.h>

#include <filesystem>
#include <vector>

#include <neurvec/host/backend/cpu/compiler.hpp>
#include <neurvec/host/backend/kernel_cache.hpp>
#include <neurvec/host/backend/module.hpp>
#include <neurvec/host/files/file.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/process.hpp>
#include <neurvec/host/support/text.hpp>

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

constexpr const char* remedy =
    "Install one (on Debian or Ubuntu: apt install g++), or name yours in NEURVEC_CXX";

fs::path find_compiler() {
  const std::string chosen = environment("NEURVEC_CXX");
  for (const std::string& name :
       chosen.empty() ? std::vector<std::string>{"g++", "c++", "clang++"} : std::vector{chosen}) {
    if (fs::path path = find_program(name); !path.empty()) return path;
  }
  fail_run("this system is compiled when it is first used, but no C++ compiler{} was found. {}",
           chosen.empty() ? "" : " named " + in_quotes(chosen), remedy);
}

/// Changes when the file is upgraded, and costs less than asking a compiler for its version.
std::string stamp(const fs::path& path) {
  std::error_code ignored;
  return fmt::format("{} {} {}\n", fs::canonical(path, ignored).string(), fs::file_size(path, ignored),
                     fs::last_write_time(path, ignored).time_since_epoch().count());
}

/// An adaptive kernel is as fast at GCC's lower level, with multiply-adds, and compiles in two thirds of the
/// time.
std::string flags_for(const fs::path& compiler, const KernelKey& kernel) {
  std::error_code ignored;
  const std::string name = fs::canonical(compiler, ignored).filename().string();
  const bool gcc = name.find("g++") != std::string::npos && name.find("clang") == std::string::npos;
  return std::string(NEURVEC_KERNEL_FLAGS) +
         (gcc && attempts(kernel.kind) ? " -O1 -fexpensive-optimizations" : "");
}

bool is_compact(const SystemCode& code, const KernelKey& kernel) {
  if (attempts(kernel.kind) && code.dimension > tuning::max_unrolled_adaptive_states) return true;
  return code.stages_in_memory && facts_of(kernel.scheme).stages > tuning::max_unrolled_stages;
}

std::string build(const fs::path& compiler, const std::string& flags, const std::string& source,
                  const fs::path& folder, const WhileWaiting& waiting) {
  for (const EmbeddedHeader& header : embedded_headers()) {
    fs::create_directories((folder / header.name).parent_path());
    write_scratch(folder / header.name, header.text);
  }
  write_scratch(folder / "kernel.cpp", source);
  std::vector<std::string> command = split(flags, ' ');
  command.insert(command.begin(), compiler.string());
  command.insert(command.end(), {"-std=c++20", "-shared", "-fPIC", "-fvisibility=hidden", "-w", "-I",
                                 folder.string(), "-pipe", "-fno-exceptions",
                                 (folder / "kernel.cpp").string(), "-o", (folder / "kernel.so").string()});
  const ProcessResult result = run_process(command, waiting);
  if (result.status != 0) {
    fail_run("{} could not compile this system's kernel. It needs a C++20 compiler. {}. It said:\n{}",
             compiler.string(), remedy, result.output.substr(0, 2000));
  }
  return read_file(folder / "kernel.so", Index{1} << 30);
}

}  // namespace

void* compile_for_cpu(const SystemCode& code, const KernelKey& kernel, const WhileWaiting& waiting) {
  const fs::path compiler = find_compiler();
  const std::string flags = flags_for(compiler, kernel);
  const std::string whole =
      fmt::format("{}{}{}{}", is_compact(code, kernel) ? "#define NEURVEC_COMPACT\n" : "", prologue,
                  kernel_source(code, kernel), epilogue);
  const std::string key = whole + flags + stamp(compiler);
  return load_symbol(
      cached_kernel(key,
                    [&](const fs::path& folder) { return build(compiler, flags, whole, folder, waiting); }),
      "neurvec_kernel");
}

}  // namespace neurvec::detail

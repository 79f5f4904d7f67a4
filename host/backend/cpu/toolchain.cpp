#include <dlfcn.h>
#include <fmt/core.h>
#include <link.h>

#include <algorithm>

#include <neurvec/host/backend/cpu/toolchain.hpp>
#include <neurvec/host/backend/module.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/process.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

Toolchain::Family family_of(const std::filesystem::path& program) {
  std::error_code ignored;
  const std::string name = std::filesystem::canonical(program, ignored).filename().string();
  if (name == "zig") return Toolchain::Family::zig;
  const bool gcc = name.find("g++") != std::string::npos && name.find("clang") == std::string::npos;
  return gcc ? Toolchain::Family::gcc : Toolchain::Family::other;
}

/// A machine without a compiler has no headers either, and nothing to link but the libraries that programs
/// run on. A kernel needs no more. It is told of the C library that this module was built for.
void go_without_the_system(std::vector<std::string>& command) {
  for (std::string& flag : command) {
    if (const std::size_t equals = flag.find('='); flag.starts_with("-march=") || flag.starts_with("-mtune="))
      std::replace(flag.begin() + static_cast<std::ptrdiff_t>(equals), flag.end(), '-', '_');
  }
  command.insert(command.begin(), "c++");
  command.insert(command.end(), {"-g0", "-nostdinc", "-nostdlib", fmt::format("-D__GLIBC__={}", __GLIBC__),
                                 fmt::format("-D__GLIBC_MINOR__={}", __GLIBC_MINOR__)});
  for (const char* const name : {"libmvec.so.1", "libm.so.6", "libstdc++.so.6", "libc.so.6"}) {
    void* const library = dlopen(name, RTLD_LAZY);
    link_map* map = nullptr;
    if (library != nullptr && dlinfo(library, RTLD_DI_LINKMAP, static_cast<void*>(&map)) == 0)
      command.emplace_back(map->l_name);
  }
}

}  // namespace

const char* Toolchain::remedy() {
  return "Install one (on Debian or Ubuntu: apt install g++; for the Python package: pip install "
         "'neurvec[compiler]'), or name yours in NEURVEC_CXX";
}

Toolchain Toolchain::find() {
  const std::string chosen = environment("NEURVEC_CXX");
  // In a wheel, the library's folder is neurvec/lib, beside the other packages.
  const std::string beside = (library_folder().parent_path().parent_path() / "ziglang/zig").string();
  for (const std::string& name :
       chosen.empty() ? std::vector<std::string>{"g++", "c++", "clang++", environment("NEURVEC_ZIG"), beside}
                      : std::vector{chosen}) {
    if (const std::filesystem::path path = find_program(name); !path.empty())
      return {.program = path, .family = family_of(path)};
  }
  fail_run("this system is compiled when it is first used, but no C++ compiler{} was found. {}",
           chosen.empty() ? "" : " named " + in_quotes(chosen), remedy());
}

std::string Toolchain::stamp() const {
  namespace fs = std::filesystem;
  std::error_code ignored;
  return fmt::format("{} {} {}\n", fs::canonical(program, ignored).string(), fs::file_size(program, ignored),
                     fs::last_write_time(program, ignored).time_since_epoch().count());
}

std::vector<std::string> Toolchain::command(bool adaptive) const {
  std::vector<std::string> words = split(NEURVEC_KERNEL_FLAGS, ' ');
  // Such a kernel is as fast at GCC's lower level, with multiply-adds, and compiles in two thirds of the
  // time.
  if (family == Family::gcc && adaptive) words.insert(words.end(), {"-O1", "-fexpensive-optimizations"});
  words.insert(words.end(),
               {"-std=c++20", "-shared", "-fPIC", "-fvisibility=hidden", "-w", "-pipe", "-fno-exceptions"});
  if (family == Family::zig) go_without_the_system(words);
  words.insert(words.begin(), program.string());
  return words;
}

std::vector<std::string> Toolchain::variables(const std::filesystem::path& folder) const {
  if (family != Family::zig) return {};
  // It would keep a copy of every kernel under the home folder, and fail without one.
  return {"ZIG_GLOBAL_CACHE_DIR=" + (folder / "zig").string(),
          "ZIG_LOCAL_CACHE_DIR=" + (folder / "zig").string()};
}

}  // namespace neurvec::detail

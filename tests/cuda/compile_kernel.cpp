// Compiles one kernel as the library would, for scripts/kernel_resources.py, and prints what ptxas says of
// it. Usage: compile_kernel CONFIG KIND SCHEME PRECISION ARCHITECTURE CUBIN
#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include <neurvec/host/backend/cuda/compiler.hpp>
#include <neurvec/host/compile/compile.hpp>
#include <neurvec/host/config/config.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/process.hpp>

namespace neurvec::detail {
namespace {

template <class Enum>
Enum named(const std::string& name, Enum last) {
  for (int value = 0; value <= static_cast<int>(last); ++value) {
    if (name_of(static_cast<Enum>(value)) == name) return static_cast<Enum>(value);
  }
  fail_input("{} is no kind of kernel, scheme or precision", name);
}

void compile_kernel(const std::vector<std::string>& arguments) {
  const KernelKey key{named(arguments.at(2), JobKind::reverse), named(arguments.at(3), stiff_scheme),
                      named(arguments.at(4), Precision::float64)};
  const SystemCode code =
      compile(load_config(arguments.at(1)).simulated(), Emitter::cpp, facts_of(key.scheme).stiff);
  const CompiledKernel kernel = compile_for_gpu(code, key, std::stoi(arguments.at(5)), {}, true);
  write_scratch(arguments.at(6), kernel.binary);
  const GpuLayout& layout = kernel.layout;
  const Json facts = {{"states", code.dimension},
                      {"layout", layout.name()},
                      {"block_threads", layout.block_threads},
                      {"block_trajectories", layout.block_trajectories},
                      {"registers", kernel.reported(" registers")},
                      {"spills", kernel.reported(" bytes spill stores")},
                      {"frame", kernel.reported(" bytes stack frame")},
                      {"shared", std::max(0, kernel.reported(" bytes smem")) + layout.dynamic_shared_bytes},
                      {"workspace", layout.words * bytes_of(key.precision)}};
  fmt::print("{}\n", facts.dump());
}

}  // namespace
}  // namespace neurvec::detail

int main(int count, char** arguments) try {
  neurvec::detail::compile_kernel({arguments, arguments + count});
  return 0;
} catch (const std::exception& error) {
  static_cast<void>(std::fprintf(stderr, "error: %s\n", error.what()));
  return 1;
}

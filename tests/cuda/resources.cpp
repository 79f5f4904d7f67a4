// Prints the table of resources in docs/gpu.md. Its argument is the project's folder.
#include <fmt/core.h>

#include <array>

#include <neurvec/tests/cuda/ptxas.hpp>

namespace neurvec::detail {
namespace {

struct TableRow {
  const char* config;
  KernelKey key;
};

std::vector<TableRow> table_rows() {
  constexpr Precision single = Precision::float32;
  constexpr Precision wide = Precision::float64;
  std::vector<TableRow> rows;
  for (const char* const name : {"henon_heiles", "elastic_pendulum", "double_pendulum", "spring_chain"}) {
    for (const JobKind kind : {JobKind::plain, JobKind::corrected})
      rows.push_back({name, {kind, Scheme::rk4, single}});
  }
  rows.insert(rows.end(), {{"double_pendulum", {JobKind::corrected, Scheme::dop853, single}},
                           {"elastic_pendulum", {JobKind::adaptive, Scheme::tsit5, single}},
                           {"elastic_pendulum", {JobKind::adaptive, Scheme::dop853, wide}},
                           {"robertson", {JobKind::adaptive, Scheme::rodas5p, single}},
                           {"robertson", {JobKind::adaptive, Scheme::rodas5p, wide}},
                           {"robertson", {JobKind::frozen, Scheme::rodas5p, wide}},
                           {"hodgkin_huxley", {JobKind::adaptive, Scheme::rodas5p, wide}},
                           {"dosing", {JobKind::adaptive, Scheme::dop853, wide}},
                           {"dosing", {JobKind::fixed_step, Scheme::rk4, single}},
                           {"spring_chain", {JobKind::adaptive, Scheme::rodas5p, wide}},
                           {"long_chain", {JobKind::plain, Scheme::dop853, wide}},
                           {"long_chain", {JobKind::adaptive, Scheme::dop853, wide}}});
  return rows;
}

/// As limited by the registers, which a multiprocessor has 65,536 of, and hands out eight to a thread.
double occupancy(int registers, int resident_threads) {
  const int blocks = 65536 / (tuning::block_threads * ((registers + 7) / 8 * 8));
  return std::min(1.0, 1.0 * blocks * tuning::block_threads / resident_threads);
}

void print_table(const Path& project) {
  constexpr std::array<std::pair<int, int>, 4> gpus = {{{75, 1024}, {80, 2048}, {86, 1536}, {90, 2048}}};
  fmt::print(
      "| Example | Kernel | sm_75 | sm_80 | sm_86 | sm_90 | Frame | Workspace "
      "|\n|---|---|---|---|---|---|---|---|\n");
  for (const auto& [name, key] : table_rows()) {
    const SystemCode code =
        code_for(load_config(project / "examples" / (std::string(name) + ".json")).simulated(), key);
    fmt::print("| {} | {} {}, {} |", name, name_of(key.kind), name_of(key.scheme), name_of(key.precision));
    int frame = 0;
    for (const auto& [architecture, threads] : gpus) {
      const CompiledKernel kernel = compile_for_gpu(code, key, architecture);
      const int registers = reported(kernel, " registers");
      fmt::print(" {} ({:.0f}%) |", registers, 100 * occupancy(registers, threads));
      frame = std::max(frame, reported(kernel, " bytes stack frame"));
    }
    fmt::print(" {} | {} |\n", frame, spilled_words(code, key) * bytes_of(key.precision));
  }
}

}  // namespace
}  // namespace neurvec::detail

int main(int count, char** arguments) try {
  neurvec::detail::print_table(count > 1 ? arguments[1] : ".");
  return 0;
} catch (const std::exception& error) {
  static_cast<void>(std::fprintf(stderr, "error: %s\n", error.what()));
  return 1;
}

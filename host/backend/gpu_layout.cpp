#include <fmt/format.h>

#include <neurvec/host/backend/gpu_layout.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>
#include <neurvec/kernels/cuda/slice.hpp>
#include <neurvec/kernels/cuda/spilling.hpp>

namespace neurvec::detail {
namespace {

using Home = GpuLayout::Home;

/// A thread has 255. A step that wants up to this many is quicker if it spills the rest than if it lies in
/// shared memory, where few threads fit.
constexpr Index max_wanted_registers = 460;
/// About how many it takes beside its arrays.
constexpr Index scalar_registers = 30;
/// What a block may have without asking for more.
constexpr Index max_static_shared_bytes = Index{48} << 10;
/// A step in registers expands every routine where it is called. Past this cost of them all, that takes too
/// long to compile.
constexpr double max_expanded_cost = 1500;
/// Events call them in many more places: at a cost of 1,200, that took two minutes, and spilled.
constexpr double max_expanded_cost_with_events = 250;
/// A routine of a higher cost needs more registers than a bound would leave it.
constexpr double max_bounded_cost = 40;
/// With fewer trajectories on a multiprocessor, the wait for each instruction would cost more than the
/// traffic to global memory.
constexpr Index least_trajectories_on_chip = 12;
/// So it would for equations that cost more than this for each state.
constexpr double max_state_cost_on_chip = 25;

/// The most that a block may ask for, from the table of compute capabilities in the CUDA Programming Guide.
Index shared_capacity(int architecture) {
  if (architecture < 80) return Index{64} << 10;
  if (architecture == 80 || architecture == 87) return Index{163} << 10;
  return Index{architecture / 10 == 9 || architecture / 10 == 10 ? 227 : 99} << 10;
}

std::optional<Home> requested_home() {
  const std::string name = environment("NEURVEC_GPU_LAYOUT");
  if (name.empty()) return std::nullopt;
  const auto* const found = std::ranges::find(GpuLayout::home_names, name);
  if (found == GpuLayout::home_names.end())
    fail_input("NEURVEC_GPU_LAYOUT is {}. Unset it, or use one of: {}", in_quotes(name),
               fmt::join(GpuLayout::home_names, ", "));
  return static_cast<Home>(found - GpuLayout::home_names.begin());
}

/// These are estimates. The compiler has the last word on registers, and the kernel on shared memory.
class LayoutPlanner {
 public:
  LayoutPlanner(const SystemCode& code, const KernelKey& key, int architecture)
      : code_(code), key_(key), scheme_(facts_of(key.scheme)), capacity_(shared_capacity(architecture)) {}

  std::vector<GpuLayout> plan() const {
    if (const std::optional<GpuLayout> requested = as_requested()) return {*requested};
    if (!uses_stepper(key_.kind)) return {suits_frame() ? GpuLayout{} : in_workspace()};
    // Unless it is split, an integrator with events lies whole in its frame, and is slow to compile and to
    // run.
    const bool expands = code_.hybrid ? code_.expanded_cost <= max_expanded_cost_with_events && split()
                                      : code_.expanded_cost <= max_expanded_cost;
    if (expands && stage_registers() <= max_wanted_registers) return in_registers();
    return {on_chip_if_quicker().value_or(in_workspace())};
  }

 private:
  Index states() const { return code_.dimension; }
  Index registers_of(Index words) const { return words * bytes_of(key_.precision) / 4; }
  Index stage_registers() const {
    return registers_of((scheme_.stages + 3) * states() + code_.factor_entries) + scalar_registers;
  }

  Index workspace_words() const {
    if (key_.kind == JobKind::reverse)
      return thread_words(4 * scheme_.stages + reverse_arrays, code_.dimension, code_.array_words);
    const int others = uses_stepper(key_.kind)
                           ? stepper_arrays
                           : (key_.kind == JobKind::corrected ? corrected_arrays : plain_arrays);
    return thread_words(scheme_.stages + others, code_.dimension, code_.array_words);
  }
  bool suits_frame() const { return workspace_words() * bytes_of(key_.precision) <= tuning::max_frame_bytes; }
  GpuLayout in_workspace() const {
    return {.home = Home::workspace,
            .dynamic_shared_bytes = tuning::spilled_shared_bytes,
            .words = workspace_words()};
  }

  std::vector<GpuLayout> in_registers() const {
    std::vector<GpuLayout> layouts;
    const Index stages = stage_registers();
    const Index all = stages + registers_of(code_.record_words);
    const bool light = !code_.hybrid && code_.evaluation_cost <= max_bounded_cost;
    const std::optional<GpuLayout> divided = split();
    if (light && all <= 100) layouts.push_back({.least_blocks = 6});
    if (light && all <= 130) layouts.push_back({.least_blocks = 4});
    if (light && stages <= 128 && divided)
      layouts.emplace_back(*divided).least_blocks = 4 * tuning::block_threads / divided->block_threads;
    if (!divided || (all <= 200 && !code_.hybrid)) layouts.emplace_back();
    if (divided) layouts.push_back(*divided);
    return layouts;
  }

  std::optional<GpuLayout> split() const {
    if (!refills(key_.kind) || code_.coefficients_apart) return std::nullopt;
    // A bound, since a kernel with too much does not compile. A stiff stepper has two arrays there, and an
    // explicit one with events up to seven. Each member is padded, and the lanes keep a few numbers of their
    // own.
    const Index arrays = scheme_.stiff ? 2 : (code_.hybrid ? 7 : 0);
    const Index members = code_.hybrid ? 10 : 4;
    const Index bytes =
        (code_.record_words + arrays * states() + code_.carried_words) * bytes_of(key_.precision) +
        32 * members + 48;
    for (int threads = tuning::block_threads; threads >= warp_threads; threads /= 2) {
      if (threads * bytes + coefficient_bytes() <= max_static_shared_bytes)
        return GpuLayout{
            .home = Home::split, .block_threads = threads, .block_trajectories = threads, .least_blocks = 1};
    }
    return std::nullopt;
  }

  Index coefficient_bytes() const {
    return (std::ssize(code_.coefficients) * bytes_of(key_.precision) / 16 + 1) * 16;
  }

  std::optional<GpuLayout> on_chip() const {
    if (!uses_stepper(key_.kind) || !code_.suits_chip) return std::nullopt;
    const Index room = capacity_ - coefficient_bytes();
    // Beside its stages, a stepper has up to 3 more, 4 terms, 2 points and a slope, and dop853 3 more of each
    // of the first two. The integrator has its state's 3, the weights, a frame, and its scalars and settings.
    const Index arrays = scheme_.stages + (scheme_.stiff ? 14 : (scheme_.stages < 12 ? 12 : 18));
    const Index words =
        arrays * states() + code_.resident_words + (code_.hybrid ? 640 : 512) / bytes_of(key_.precision);
    const Index fitting = room / (words * bytes_of(key_.precision));
    if (fitting == 0) return std::nullopt;
    // A multiprocessor has the registers for 8 warps.
    const auto trajectories = static_cast<int>(std::min<Index>(fitting, Index{8} * warp_threads));
    const int warps = (trajectories + warp_threads - 1) / warp_threads;
    return GpuLayout{.home = Home::shared,
                     .block_threads = warps * warp_threads,
                     .block_trajectories = trajectories / warps * warps,
                     .least_blocks = 1,
                     .dynamic_shared_bytes = room};
  }

  std::optional<GpuLayout> on_chip_if_quicker() const {
    const std::optional<GpuLayout> layout = on_chip();
    const bool quicker = layout && layout->block_trajectories >= least_trajectories_on_chip &&
                         code_.evaluation_cost <= max_state_cost_on_chip * static_cast<double>(states());
    return quicker ? layout : std::nullopt;
  }

  std::optional<GpuLayout> as_requested() const {
    const std::optional<Home> home = requested_home();
    if (!home || !uses_stepper(key_.kind)) return std::nullopt;
    if (home == Home::workspace) return in_workspace();
    if (home == Home::shared) return on_chip();
    // Past this, a frame would take too much of the GPU's memory.
    if (workspace_words() * bytes_of(key_.precision) > Index{4} * tuning::max_frame_bytes)
      return std::nullopt;
    return home == Home::split ? split() : GpuLayout{};
  }

  const SystemCode& code_;
  KernelKey key_;
  const SchemeFacts& scheme_;
  Index capacity_;
};

/// What the headers must know before they are included.
std::string prologue(const SystemCode& code, const GpuLayout& layout) {
  const bool staged =
      code.generated && (layout.home == Home::shared || (layout.home == Home::split && code.hybrid));
  std::string text =
      staged ? fmt::format("#define NEURVEC_STAGED_COEFFICIENTS {}\n", code.coefficients.size()) : "";
  if (layout.home == Home::split) {
    text += fmt::format("#define NEURVEC_CARRYING_THREADS {}\n", layout.block_threads);
    if (code.hybrid) text += "#define NEURVEC_CARRYING_EVENTS\n";
  }
  if (layout.home <= Home::split)
    return text + "#include <neurvec/kernels/cuda/kernel.cuh>\n#define NEURVEC_LONG_DERIVATIVE NEURVEC_HD\n";
  // The arrays are in memory anyway, so a call costs little, and saves most of the time to compile.
  text += "#define NEURVEC_IN_MEMORY\n#define NEURVEC_LONG_DERIVATIVE NEURVEC_OUTLINED\n";
  if (layout.home == Home::workspace)
    return text + "#define NEURVEC_SPILLED\n#include <neurvec/kernels/cuda/workspace.cuh>\n";
  const int warps = layout.block_threads / warp_threads;
  return text +
         fmt::format(
             "#define NEURVEC_ON_CHIP {}\n#define NEURVEC_CHIP_WARPS {}\n#define NEURVEC_CHIP_WIDTH {}\n"
             "#define NEURVEC_SPILL_WORDS {}\n"
             "#include <neurvec/kernels/cuda/on_chip.cuh>\n",
             layout.dynamic_shared_bytes, warps, layout.block_trajectories / warps, code.spill_words);
}

}  // namespace

std::vector<GpuLayout> gpu_layouts(const SystemCode& code, const KernelKey& key, int architecture) {
  return LayoutPlanner(code, key, architecture).plan();
}

std::string kernel_source(const SystemCode& code, const KernelKey& key, const GpuLayout& layout) {
  constexpr std::array runners = {"run_thread", "run_thread", "run_on_chip", "run_spilled"};
  return fmt::format(
      R"({prologue}#include <neurvec/host/backend/job.hpp>
{lanes}{includes}namespace generated {{
using namespace neurvec;
using namespace neurvec::detail;
using Real = {real};
{source}
using Argument = JobOf<JobKind::{kind}, Real>;
NEURVEC_HD auto make(const Argument& job) {{ return make_task<JobKind::{kind}, {scheme}, Real>(job); }}
using Task = TaskOf<JobKind::{kind}, {scheme}, Real>;
}}
using namespace generated;
extern "C" __global__ void __launch_bounds__({threads}, {blocks})
{name}(const __grid_constant__ System<Real> system, const Argument job, const Slice slice) {{
  {runner}(system, make(job), slice);
}}
)",
      fmt::arg("prologue", prologue(code, layout)),
      fmt::arg("lanes", uses_stepper(key.kind) ? "#include <neurvec/kernels/adaptive/lanes.hpp>\n" : ""),
      fmt::arg("includes", code.includes),
      fmt::arg("real", key.precision == Precision::float32 ? "float" : "double"),
      fmt::arg("source", code.source), fmt::arg("kind", name_of(key.kind)),
      fmt::arg("scheme", facts_of(key.scheme).type), fmt::arg("threads", layout.block_threads),
      fmt::arg("blocks", layout.least_blocks > 0 ? std::to_string(layout.least_blocks)
                                                 : "least_blocks<System<Real>, Task>()"),
      fmt::arg("name", compiled_kernel_name), fmt::arg("runner", runners[static_cast<int>(layout.home)]));
}

}  // namespace neurvec::detail

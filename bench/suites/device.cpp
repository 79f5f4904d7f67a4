// Each kind of kernel on the chosen device, in parts that scripts/gpu-bundle runs one at a time.
#include <cstdlib>
#include <future>

#include <neurvec/bench/derivatives.hpp>
#include <neurvec/bench/workload.hpp>
#include <neurvec/host/backend/gpu_layout.hpp>
#include <neurvec/host/compile/compile.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/train/train.hpp>

namespace neurvec::detail {
namespace {

using Cells = std::vector<Json>;

DeviceWorkload workload(const std::string& file, const char* solver, const char* precision = "float64",
                        Settings settings = {}) {
  settings.insert(settings.end(), {fmt::format("solver={}", solver), fmt::format("precision={}", precision)});
  const Config config = load_config(Bench::shared_file(file + ".json"), settings);
  return {.name = fmt::format("{}, {}, {}", Path(file).filename().string(), config.solver.text(), precision),
          .config = config};
}

constexpr const char* by_tsit5 = R"({"scheme": "tsit5", "rtol": 1e-6})";
constexpr const char* by_dop853 = R"({"scheme": "dop853", "rtol": 1e-8})";
constexpr const char* by_rodas5p = R"({"scheme": "rodas5p", "rtol": 1e-6})";

/// A failure is reported, and the work goes on.
Cells unless_it_fails(Bench& bench, const std::string& name, std::size_t columns,
                      const std::function<Cells()>& measure) {
  Cells cells;
  try {
    cells = measure();
    bench.note(fmt::format("{}: {}", name, Json(cells).dump()));
  } catch (const RunError& error) {
    Access::open(bench.context).reporter().warn(fmt::format("{} failed: {}", name, error.what()));
    bench.failed = true;
    cells = {"failed"};
  }
  cells.resize(columns);
  return cells;
}

void add_row(Bench& bench, ResultTable& table, const std::string& name,
             const std::function<Cells()>& measure) {
  table.add(unless_it_fails(bench, name, table.columns.size() - 1, measure));
  table.rows.back().insert(table.rows.back().begin(), name);
}

void time_kernels(Bench& bench, const char* name, const std::vector<DeviceWorkload>& workloads) {
  ResultTable table{.name = fmt::format("device_{}", name),
                    .caption = fmt::format(
                        "The {} kernels alone. The error is against an accurate solve on the CPU.", name),
                    .columns = {"work", "trajectories", "ns each", "steps a second", "relative error",
                                "CPU's time over the GPU's"}};
  const bool on_gpu = bench.device().facts().gpu.has_value();
  if (!on_gpu) table.columns.pop_back();
  prepare_workloads(bench.context, workloads);
  for (const DeviceWorkload& work : workloads) {
    add_row(bench, table, work.name, [&] {
      const WorkloadTiming timing = time_workload(bench, bench.context, work);
      Cells cells = {timing.count, timing.nanoseconds_each(), 1e9 * timing.steps / timing.nanoseconds_each(),
                     timing.relative_error};
      if (on_gpu)
        cells.emplace_back(time_workload(bench, bench.cpu, work).nanoseconds_each() /
                           timing.nanoseconds_each());
      return cells;
    });
  }
  bench.report(table);
}

void fixed_part(Bench& bench) {
  const char* const fine = R"({"scheme": "rk4", "step": 0.001})";
  const char* const coarse = R"({"scheme": "rk4", "step": 0.01})";
  time_kernels(bench, "fixed",
               {workload("examples/lorenz_sweep", fine, "float32"), workload("examples/lorenz_sweep", fine),
                workload("examples/henon_heiles", coarse, "float32", {"simulate.duration=10"}),
                workload("examples/spring_chain", coarse, "float32", {"simulate.duration=2"})});
}

void corrected_part(Bench& bench) {
  std::vector<DeviceWorkload> workloads;
  for (const char* const name : {"henon_heiles", "elastic_pendulum", "spring_chain"}) {
    const Config config = bench.example(name, {"simulate.duration=8", "simulate.save_every=8",
                                               "train.trajectories=1000", "train.iterations=20"});
    workloads.push_back({.name = fmt::format("{}, {}, float32", name, config.solver.text()),
                         .config = config,
                         .limit = 1e-2,
                         .network = bench.model(config).model.network});
  }
  time_kernels(bench, "corrected", workloads);
}

void adaptive_part(Bench& bench) {
  time_kernels(bench, "adaptive",
               {workload("examples/lorenz_sweep", by_tsit5, "float32"),
                workload("examples/lorenz_sweep", by_tsit5), workload("models/kepler", by_dop853),
                workload("models/repressilator", by_dop853), workload("models/lorenz_96", by_dop853)});
}

void stiff_part(Bench& bench) {
  DeviceWorkload van_der_pol = workload("models/van_der_pol", by_rodas5p);
  van_der_pol.limit = 3e-2;  // some trajectories are saved in the middle of a jump
  time_kernels(bench, "stiff",
               {workload("models/robertson", by_rodas5p), van_der_pol, workload("models/hires", by_rodas5p),
                workload("models/pollution", by_rodas5p)});
}

void event_part(Bench& bench) {
  time_kernels(bench, "event",
               {workload("examples/dosing", by_dop853),
                workload("examples/dosing", R"({"scheme": "rk4", "step": 0.25})", "float32")});
}

void derivatives_part(Bench& bench) {
  ResultTable table{
      .name = "device_derivatives",
      .caption =
          "Derivatives of the last states, in plain solves. A reverse gradient includes its own solve. The "
          "error is the larger of the two kinds', against accurate derivatives on the CPU.",
      .columns = {"work", "trajectories", "directions", "a solve, ns each", "each forward direction",
                  "reverse gradient", "relative error"}};
  const std::vector<DeviceWorkload> workloads = {
      workload("models/duffing", by_dop853), workload("models/kepler", by_dop853),
      workload("models/repressilator", by_dop853), workload("models/robertson", by_rodas5p),
      workload("models/hires", by_rodas5p)};
  const Index count = std::max<Index>(2048, bench.device().facts().saturating_trajectories);
  const auto error_of = [&](const DeviceWorkload& work) {
    const std::vector<std::string> names = usual_directions(work.config.system);
    const Context own({.device = bench.device().facts().id, .threads = 1});
    const Context cpu({.device = "cpu", .threads = 1});
    const Derivatives found(own, work.config, names, Derivatives::judged_count);
    const Derivatives truth(cpu, work.config, names, Derivatives::judged_count);
    const Method accurate = Method::automatic(1e-12);
    return std::pair(relative_distance(found.jacobians(work.config.solver), truth.jacobians(accurate)),
                     relative_distance(found.gradients(work.config.solver), truth.gradients(accurate)));
  };
  // Side by side, since that is mostly a wait for the compiler. The timed runs find its kernels cached.
  std::map<std::string, std::future<std::pair<double, double>>> errors;
  for (const DeviceWorkload& work : workloads)
    errors[work.name] = std::async(std::launch::async, error_of, work);
  for (const auto& [name, error] : errors) error.wait();
  for (const DeviceWorkload& work : workloads) {
    add_row(bench, table, work.name, [&]() -> Cells {
      const auto [forward_error, reverse_error] = errors[work.name].get();
      require_accurate(work.name + "'s forward error", forward_error, work.limit);
      require_accurate(work.name + "'s reverse error", reverse_error, work.limit);
      const std::vector<std::string> names = usual_directions(work.config.system);
      const Derivatives derivatives(bench.context, work.config, names, count);
      const auto [seconds, forward] = derivatives.in_solves(work.config.solver, false, 2);
      return {count,
              names.size(),
              1e9 * seconds,
              (forward - 1) / static_cast<double>(names.size()),
              derivatives.in_solves(work.config.solver, true, 2).second,
              std::max(forward_error, reverse_error)};
    });
  }
  bench.report(table);
}

void published_part(Bench& bench) {
  // A CPU takes a sample of each.
  const Index share = bench.device().facts().gpu ? 1 : 32;
  const char* const lorenz_figures =
      "8,388,608 in float32 at tolerances of 1e-8 on a V100: MPGOS 49 ms, DiffEqGPU.jl 69 ms";
  const auto lorenz = [&](const char* precision, double tolerance) {
    DeviceWorkload work = workload(
        "examples/lorenz_sweep",
        fmt::format(R"({{"scheme": "tsit5", "rtol": {0}, "atol": {0}, "step": 1e-3}})", tolerance).c_str(),
        precision, {R"(simulate={"times": [1]})"});
    work.count = 8388608 / share;
    return work;
  };
  DeviceWorkload robertson = workload(
      "examples/robertson", R"({"scheme": "rodas5p", "rtol": 1e-6, "atol": 1e-8, "step": 1e-4})", "float64",
      {"system.parameters.k1=0.04", R"(initial={"a": 0.891, "b": 0.1, "c": 0.009})",
       R"(simulate={"times": [0, 1e-6, 1e-2, 1e2, 1e5]})"});
  robertson.count = 100000 / share;
  const std::vector<DeviceWorkload> workloads = {lorenz("float32", 1e-6), lorenz("float64", 1e-8), robertson};
  ResultTable table{.name = "device_published",
                    .caption =
                        "The workloads of GPUODEBenchmarks and of modax, kernels alone. Their figures are "
                        "from other hardware. "
                        "We refuse a tolerance of 1e-8 in float32, which cannot reach it, so neither Lorenz "
                        "row is quite theirs.",
                    .columns = {"work", "trajectories", "ms", "steps each", "relative error", "published"}};
  prepare_workloads(bench.context, workloads);
  for (const DeviceWorkload& work : workloads) {
    add_row(bench, table, work.name, [&]() -> Cells {
      const WorkloadTiming timing = time_workload(bench, bench.context, work);
      return {timing.count, 1e3 * timing.seconds, timing.steps, timing.relative_error,
              work.name == robertson.name
                  ? "100,000 identical ones on an RTX 4070 SUPER: modax 46 ms, DiffEqGPU.jl 445 ms"
                  : lorenz_figures};
    });
  }
  bench.report(table);
}

void statistics_part(Bench& bench) {
  ResultTable table{.name = "device_statistics",
                    .caption =
                        "A whole call of `simulate` for statistics with far quantiles and no audit, beside "
                        "its kernels alone.",
                    .columns = {"work", "trajectories", "kernels, ns each", "whole call, ns each"}};
  for (const DeviceWorkload& work :
       {workload("examples/lorenz_sweep", by_tsit5, "float32"), workload("models/robertson", by_rodas5p)}) {
    add_row(bench, table, work.name, [&]() -> Cells {
      const WorkloadTiming timing = time_workload(bench, bench.context, work);
      Config config = work.config;
      config.simulate.trajectories = 4 * timing.count;
      config.simulate.audit = false;
      config.stats.quantiles = {0.001, 0.5, 0.999};
      const auto call = [&] {
        const Stopwatch clock;
        if (bench.context.simulate(Access::wrap(config), {}, {.keep_statistics = true}).failed > 0)
          fail_run("some trajectories failed");
        return clock.seconds();
      };
      return {config.simulate.trajectories, timing.nanoseconds_each(),
              1e9 * best_time(call, 1) / static_cast<double>(config.simulate.trajectories)};
    });
  }
  bench.report(table);
}

void training_part(Bench& bench) {
  ResultTable table{
      .name = "device_training",
      .caption =
          "Fitting the elastic pendulum's corrector: the quickest epoch of Adam on the paper's network, and "
          "the quickest iteration of Levenberg-Marquardt on the compact one.",
      .columns = {"work", "pairs", "ms", "pairs a second", "validation loss, last over first"}};
  const bool on_gpu = bench.device().facts().gpu.has_value();
  const auto add = [&](const std::string& name, const char* example, Settings settings) {
    settings.insert(settings.end(), {"train.trajectories=2000", "train.duration=20",
                                     R"(train.target={"scheme": "dop853", "step": 0.05})",
                                     fmt::format("train.samples={}", on_gpu ? 300000 : 20000)});
    const Config config = bench.example(example, settings);
    add_row(bench, table, name, [&]() -> Cells {
      const Stopwatch clock;
      std::map<Index, double> reached;
      const Training fit = train(
          dynamics_of(bench.context, config.system), config,
          {.quiet = true, .measure = false, .watch = [&](Index step) { reached[step] = clock.seconds(); }});
      const double progress = fit.history.back().validation / fit.history.front().validation;
      require_accurate(name + "'s last loss over its first", progress, 1);
      // The host waits for the device at the end of each round, and only there.
      const Index round =
          config.train.optimizer == Optimizer::adam ? reached.rbegin()->first / config.train.epochs : 1;
      double seconds = infinity;
      for (Index step = round; reached.contains(step + round); step += round)
        seconds = std::min(seconds, reached[step + round] - reached[step]);
      if (seconds == infinity) fail_run("it ended before its second round");
      return {fit.samples, 1e3 * seconds, static_cast<double>(fit.samples) / seconds, progress};
    });
  };
  for (const int batch : {256, 16384}) {
    for (const bool tf32 : {false, true}) {
      if (tf32 && !on_gpu) continue;
      add(fmt::format("Adam, batches of {}{}", batch, tf32 ? ", TF32" : ""), "paper/elastic_pendulum",
          {"train.epochs=6", fmt::format("train.batch_size={}", batch), fmt::format("train.tf32={}", tf32)});
    }
  }
  add("Levenberg-Marquardt", "elastic_pendulum", {"train.iterations=6"});
  bench.report(table);
}

/// A device reads the variable when it loads a kernel, so each layout gets a Context of its own.
void layouts_part(Bench& bench) {
  const DeviceFacts& facts = bench.device().facts();
  if (!facts.gpu) return bench.note("layouts: skipped, since only a GPU has them");
  const std::vector<DeviceWorkload> workloads = {
      workload("models/robertson", by_rodas5p),    workload("examples/dosing", by_dop853),
      workload("models/repressilator", by_dop853), workload("models/hires", by_rodas5p),
      workload("models/pollution", by_rodas5p),    workload("models/lorenz_96", by_dop853)};
  ResultTable table{.name = "device_layouts",
                    .caption =
                        "Nanoseconds for each trajectory, by where its step's arrays lie. A layout that does "
                        "not fit is blank.",
                    .columns = {"work"}};
  for (const DeviceWorkload& work : workloads) table.add({work.name});
  for (const std::string layout : {"", "workspace", "shared", "split", "registers"}) {
    setenv("NEURVEC_GPU_LAYOUT", layout.c_str(), 1);
    const Context context({.device = facts.id});
    const auto fits = [&](const DeviceWorkload& work) {
      const KernelKey key = work.first_kernel();
      const SystemCode code = compile(work.config.simulated(), Emitter::cpp, facts_of(key.scheme).stiff);
      return layout.empty() || gpu_layouts(code, key, facts.gpu->architecture).front().name() == layout;
    };
    std::vector<DeviceWorkload> fitting;
    std::ranges::copy_if(workloads, std::back_inserter(fitting), fits);
    prepare_workloads(context, fitting);
    table.columns.push_back(layout.empty() ? "as chosen" : layout);
    for (std::size_t row = 0; row < workloads.size(); ++row) {
      const DeviceWorkload& work = workloads[row];
      table.rows[row].push_back(unless_it_fails(bench, work.name + ", " + table.columns.back(), 1, [&] {
        return fits(work) ? Cells{time_workload(bench, context, work).nanoseconds_each()} : Cells{};
      })[0]);
    }
  }
  unsetenv("NEURVEC_GPU_LAYOUT");
  bench.report(table);
}

constexpr std::array<std::pair<const char*, void (*)(Bench&)>, 10> device_parts = {
    {{"fixed", fixed_part},
     {"adaptive", adaptive_part},
     {"stiff", stiff_part},
     {"published", published_part},
     {"event", event_part},
     {"derivatives", derivatives_part},
     {"statistics", statistics_part},
     {"training", training_part},
     {"corrected", corrected_part},
     {"layouts", layouts_part}}};

}  // namespace

Settings device_part_names() {
  Settings names;
  for (const auto& [name, run] : device_parts) names.emplace_back(name);
  return names;
}

void device_suite(Bench& bench) {
  for (const auto& [name, run] : device_parts) {
    if (bench.part.empty() || bench.part == name) run(bench);
  }
}

}  // namespace neurvec::detail

// The Lorenz ensemble by which GPU solvers are compared: RK4 steps a second, and their share of the peak.
#include <algorithm>
#include <numeric>

#include <neurvec/bench/bench.hpp>
#include <neurvec/bench/native/native.hpp>
#include <neurvec/host/solver/source.hpp>

namespace neurvec::detail {
namespace {

constexpr Method lorenz_rk4{Scheme::rk4, 0.001};
constexpr int lorenz_steps = 1000;

/// Multiply-adds a second in float32, on all of its threads at once.
double measured_peak(Device& cpu) {
  const auto measure = load_native(cpu).multiply_adds;
  std::vector<double> rates(cpu.workers());
  cpu.in_parallel(cpu.workers(), [&](int thread) {
    for (int round = 0; round < 200; ++round) rates[thread] = std::max(rates[thread], measure());
  });
  return std::accumulate(rates.begin(), rates.end(), 0.0);
}

}  // namespace

void lorenz_suite(Bench& bench) {
  Device& device = bench.device();
  const DeviceFacts& facts = device.facts();
  const Config config = bench.example("lorenz_sweep");
  const Dynamics dynamics = dynamics_of(bench.context, config.system);
  const Index count = std::max<Index>(Index{1} << 17, 8 * facts.saturating_trajectories);
  const std::vector<double> inputs = Source(config, Stream::evaluation, count).all(device);
  const std::vector<double> sample = Source(config, Stream::evaluation, 256).all(device);
  const Timeline timeline = make_timeline(0, lorenz_steps * lorenz_rk4.step, lorenz_rk4.step);
  const Trace truth = accurate_trace(dynamics_of(bench.cpu, config.system), {Scheme::dop853, lorenz_rk4.step},
                                     timeline, sample);
  const double singles = facts.gpu ? facts.gpu->singles : measured_peak(device);
  ResultTable table{
      .name = "lorenz",
      .caption = fmt::format(
          "{} Lorenz trajectories, each of {} RK4 steps of {} operations, on {}. The peak is {}. MPGOS's "
          "published figure is 8.9e10 steps a second, on a V100.",
          count, lorenz_steps, lorenz_operations, facts.gpu ? facts.description : "the CPU",
          facts.gpu ? "its multiply-add units times its clock"
                    : "measured in float32, and half of that in float64"),
      .columns = {"precision", "seconds", "steps a second", "peak, multiply-adds a second",
                  "share of peak, %"}};
  for (const Precision precision : {Precision::float32, Precision::float64}) {
    const bool single = precision == Precision::float32;
    require_accurate("the MSE of the Lorenz ensemble",
                     error_curve(trace(dynamics, {lorenz_rk4}, precision, timeline, sample), truth).back(),
                     single ? 1e-7 : 1e-14);
    const double seconds =
        best_times({Timer(dynamics, {lorenz_rk4}, precision, timeline, inputs)}, 3, 1000)[0];
    const double rate = static_cast<double>(count) * lorenz_steps / seconds;
    const double peak = facts.gpu ? facts.gpu->peak(precision) : singles / (single ? 1 : 2);
    table.add({name_of(precision), seconds, rate, peak, 100 * lorenz_operations * rate / peak});
  }
  bench.report(table);
}

}  // namespace neurvec::detail

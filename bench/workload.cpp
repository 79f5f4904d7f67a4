#include <future>

#include <neurvec/bench/workload.hpp>
#include <neurvec/host/solver/source.hpp>

namespace neurvec::detail {
namespace {

constexpr Index checked_trajectories = 256;
constexpr double least_seconds = 0.03;

}  // namespace

KernelKey DeviceWorkload::first_kernel() const {
  KernelKey key = detail::first_kernel(config.solver, config.precision);
  if (network) key.kind = JobKind::corrected;
  return key;
}

void prepare_workloads(const Context& context, const std::vector<DeviceWorkload>& workloads) {
  std::vector<std::future<void>> compiling;
  compiling.reserve(workloads.size());
  for (const DeviceWorkload& work : workloads) {
    compiling.push_back(std::async(std::launch::async, [&work, &device = device_of(context)] {
      Dynamics(device, work.config.simulated()).prepare(work.first_kernel());
    }));
  }
}

WorkloadTiming time_workload(const Bench& bench, const Context& context, const DeviceWorkload& work) {
  const Config& config = work.config;
  const Dynamics dynamics = dynamics_of(context, config.simulated());
  Device& device = dynamics.device();
  const Solver solver{config.solver, work.network ? &*work.network : nullptr};
  const Timeline timeline = run_timeline(config.simulate, config.solver);
  const auto inputs_of = [&](Index count) { return Source(config, Stream::evaluation, count).all(device); };

  const std::vector<double> sample = inputs_of(checked_trajectories);
  const Trace found = trace(dynamics, solver, config.precision, timeline, sample);
  const double error = relative_error(found, accurate_trace(dynamics_of(bench.cpu, config.simulated()),
                                                            Method::automatic(1e-12), timeline, sample));
  require_accurate(work.name + "'s relative error", error, work.limit);
  const double steps =
      config.solver.adaptive()
          ? static_cast<double>(found.steps.accepted + found.steps.rejected) / checked_trajectories
          : config.simulate.duration / config.solver.step;

  const Index bytes = 8 * (dynamics.workspace_words() + 4 * Index{config.system.inputs()});
  const Index most =
      std::min(Index{1} << 23, std::max(device.facts().most_chunk_bytes, Index{1} << 28) / bytes);
  for (Index count = work.count > 0 ? work.count
                                    : whole_tiles(std::min(device.facts().saturating_trajectories, most));
       ; count *= 4) {
    const Timer timer(dynamics, solver, config.precision, timeline, inputs_of(count));
    if (timer() >= least_seconds || work.count > 0 || 4 * count > most)
      return {.count = count, .seconds = best_time(timer, 0.3), .relative_error = error, .steps = steps};
  }
}

}  // namespace neurvec::detail

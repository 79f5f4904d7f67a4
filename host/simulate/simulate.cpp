#include <nlohmann/json.hpp>

#include <neurvec/host/problem/schedule.hpp>
#include <neurvec/host/simulate/log_files.hpp>
#include <neurvec/host/simulate/report.hpp>
#include <neurvec/host/simulate/simulate.hpp>
#include <neurvec/host/simulate/summary_file.hpp>
#include <neurvec/host/simulate/trajectory_file.hpp>
#include <neurvec/host/solver/step_map.hpp>
#include <neurvec/host/solver/stiffness_probe.hpp>
#include <neurvec/host/support/bytes.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/surrogate/run_tangents.hpp>
#include <neurvec/nn/detail/fold.hpp>

namespace neurvec::detail {
namespace {

KernelKey kernel_of(const Run& run) {
  KernelKey key = first_kernel(run.solver.method, run.precision);
  if (run.solver.network != nullptr && !run.solver.network->band.whole_step)
    key.kind = foldable(*run.solver.network) ? JobKind::corrected : JobKind::features;
  return key;
}

/// Only a GPU's kernels take long enough to compile. It is asked only while the first is still to be loaded.
bool will_want_stiff_kernel(const Run& run) {
  const Dynamics& dynamics = run.dynamics;
  if (dynamics.device().facts().gpu && run.timeline.endless()) return dynamics.can_be_stiff();
  if (run.solver.method.scheme != Scheme::automatic || run.solver.corrected() ||
      !dynamics.device().facts().gpu || dynamics.has_loaded(kernel_of(run)))
    return false;
  return looks_stiff(dynamics.system(), run.source.pick(dynamics.device(), {0}), run.timeline.start,
                     run.timeline.direction() * run.timeline.duration) &&
         dynamics.can_be_stiff();
}

/// With `stiff`, the stiff scheme's too; and the audit's, unless `accurate` is null.
void prepare_kernels(const Run& run, bool stiff, const Method* accurate) {
  const Dynamics& dynamics = run.dynamics;
  std::vector<KernelKey> kernels = {kernel_of(run)};
  if (const RunCorrector* const whole = run.solver.run) {
    if (whole->base.given())
      dynamics.of_states().prepare({JobKind::frozen, whole->base.scheme, Precision::float64});
  } else if (run.solver.corrected() && dynamics.system().hybrid()) {
    dynamics.of_states().prepare_all(std::exchange(kernels, {}));
    if (dynamics.system().readout.given()) kernels = {first_kernel(reading_method(), run.precision)};
  }
  if (accurate != nullptr) {
    const KernelKey key = first_kernel(*accurate, Precision::float64);
    const Dynamics& judge = accurate->adaptive() ? dynamics.locating() : dynamics;
    &judge == &dynamics ? kernels.push_back(key) : judge.prepare_all({key});
  }
  if (stiff) kernels.push_back({JobKind::adaptive, stiff_scheme, run.precision});
  for (std::size_t i = 0, count = kernels.size(); i < count && dynamics.system().differentiates_in_reverse();
       ++i)
    kernels.push_back({JobKind::reverse, kernels[i].scheme, kernels[i].precision});
  dynamics.prepare_all(kernels);
}

/// What travels between ranks ahead of an outcome's failures.
struct Counts {
  Index failed;
  Index excursions;
  StepCounts steps;
  Index stopped;
  Index plain;
  DoubtCount one_sided;
  DoubtCount undefined;
  Index gradient_tiles;
  Index gradient_size;
  RankLoad load;
};

std::string to_bytes(const Outcome& outcome, const RankLoad& load) {
  const Counts counts{.failed = outcome.failed,
                      .excursions = outcome.excursions,
                      .steps = outcome.steps,
                      .stopped = outcome.stopped,
                      .plain = outcome.plain,
                      .one_sided = outcome.one_sided,
                      .undefined = outcome.undefined,
                      .gradient_tiles = std::ssize(outcome.gradient_tiles),
                      .gradient_size = std::ssize(outcome.gradient()),
                      .load = load};
  std::string bytes;
  append_bytes(bytes, std::vector{counts});
  bytes += outcome.extremes.bytes();
  for (const auto& [first, sums] : outcome.gradient_tiles) {
    append_bytes(bytes, std::vector{first});
    append_bytes(bytes, sums);
  }
  append_bytes(bytes, outcome.failures);
  return bytes;
}

Outcome from_bytes(std::string_view bytes, RankLoad& load) {
  const auto counts = take_bytes<Counts>(bytes);
  load = counts.load;
  const Extremes extremes = Extremes::take(bytes);
  std::map<Index, std::vector<double>> tiles;
  for (Index tile = 0; tile < counts.gradient_tiles; ++tile) {
    std::vector<double>& sums = tiles[take_bytes<Index>(bytes)];
    while (std::ssize(sums) < counts.gradient_size) sums.push_back(take_bytes<double>(bytes));
  }
  std::vector<Failure> failures;
  while (!bytes.empty()) failures.push_back(take_bytes<Failure>(bytes));
  return {.failures = failures,
          .failed = counts.failed,
          .excursions = counts.excursions,
          .steps = counts.steps,
          .stopped = counts.stopped,
          .plain = counts.plain,
          .extremes = extremes,
          .one_sided = counts.one_sided,
          .undefined = counts.undefined,
          .gradient_tiles = std::move(tiles)};
}

Partition partition_of(const Run& run, const Communicator& ranks) {
  const Index total = run.source.trajectories();
  const System& system = run.dynamics.system();
  const bool uneven = run.solver.network == nullptr && (run.solver.method.adaptive() || system.hybrid());
  if (ranks.size() == 1 || !uneven) return Partition::contiguous(total, ranks.rank(), ranks.size());
  // Each frame of a range is one write, which should fill a page. The ranks' sinks and devices may differ,
  // so the deal must not depend on them.
  return Partition::dealt(total, ranks.rank(), ranks.size(),
                          4096 / (Index{system.outputs()} * bytes_of(run.precision)),
                          system.differentiates_in_reverse());
}

void stream_on_ranks(const Run& run, const Sinks& sinks, const std::function<void()>& flush,
                     const Communicator& ranks, Simulation& simulation) {
  const Partition partition = partition_of(run, ranks);
  const Stopwatch clock;
  const Outcome own = stream(run, partition, sinks);
  const RankLoad load{.trajectories = partition.size(),
                      .steps = own.steps.accepted + own.steps.rejected,
                      .seconds = clock.seconds()};
  flush();
  for (const std::string& part : ranks.gather(to_bytes(own, load)))
    simulation.outcome.merge(from_bytes(part, simulation.loads.emplace_back()));
  if (sinks.statistics != nullptr && ranks.size() > 1) {
    const std::vector<std::string> parts = ranks.gather(sinks.statistics->bytes());
    for (std::size_t rank = 1; rank < parts.size(); ++rank) sinks.statistics->merge(parts[rank]);
  }
}

Json description_of(const Simulation& simulation, const Config& config, const System& system) {
  Json description = {{"format", "neurvec-trajectories"},
                      {"format_version", 1},
                      {"states", system.output_names()},
                      {"times", simulation.timeline.times()},
                      {"varying_parameters", config.system.varying_names()}};
  if (simulation.timeline.endless())
    description["times"].back() = number_to_json(simulation.timeline.listed.back());
  description.update(summarise(simulation));
  description.erase("seconds");
  description.erase("useful_lane_share");
  description["config"] = to_json(config);
  return description;
}

}  // namespace

OutputPlan plan_outputs(const Run& run, const Config& config, const Destinations& destinations) {
  OutputPlan plan(destinations.inputs);
  if (!destinations.trajectories.empty()) TrajectoryFile::plan(destinations.trajectories, run, plan);
  if (!destinations.summaries.empty()) SummaryFile::plan(destinations.summaries, run, plan);
  if (!destinations.events.empty()) EventFile::plan(destinations.events, run, plan);
  if (!destinations.observations.empty()) ObservationFile::plan(destinations.observations, run, plan);
  if (const Path& path = destinations.statistics; !path.empty()) {
    if (extension_of(path) != ".csv")
      fail_input("statistics are written as CSV. End {} in .csv", shown(path));
    const Index rows = Statistics::count_rows(run, config.stats);
    plan.add_table(path, 20.0 * static_cast<double>(rows * (5 + std::ssize(config.stats.quantiles))));
    if (config.stats.bins > 0)
      plan.add_side(side_path(path, SideFile::histogram), SideFile::histogram,
                    50.0 * static_cast<double>(rows * config.stats.bins));
  }
  return plan;
}

Run simulation_run(const Dynamics& dynamics, const Config& config, const Source& source,
                   const TrainedModel* model) {
  if (!config.solver.adaptive()) config.require_step();
  const SimulateSettings& settings = config.simulate;
  const bool by_steps = model != nullptr && !model->run;
  if (settings.backward && by_steps)
    fail_input("a corrector knows only steps forward in time. Run backward without the model");
  if (settings.backward && config.system.spectral())
    fail_input("{} cannot run backward in time, where its short waves grow without bound. Run it forward",
               config.system.name());
  if (by_steps && !config.readout.summaries.empty()) {
    fail_input(
        "a step corrector knows the states at the ends of its steps only, so it cannot give "
        "simulate.summaries. Remove them, run without the model, or train one with corrector.span run");
  }
  // The limit on events' times is met before any work.
  count_known_jumps(dynamics.system(), settings.start,
                    settings.start + (settings.backward ? -1 : 1) * std::max(0.0, settings.duration));
  Solver solver = model != nullptr ? model->corrected() : Solver{};
  if (!by_steps) solver.method = config.solver;
  solver.states_given = source.states_given();
  const Timeline timeline = run_timeline(settings, config.solver);
  if (dynamics.system().sensitivities && model != nullptr)
    by_steps ? require_step_map(dynamics.system(), solver, timeline)
             : require_run_tangents(dynamics.system(), solver);
  return {.dynamics = dynamics,
          .solver = solver,
          .precision = config.precision,
          .timeline = timeline,
          .source = source,
          .chunk = settings.chunk};
}

Simulation simulate(const Run& run, const Config& config, const TrainedModel* model,
                    const Destinations& destinations, const Communicator& ranks) {
  const std::shared_ptr<const Sensitivities>& wanted = run.dynamics.system().sensitivities;
  Simulation simulation{.method = run.solver.method,
                        .corrected = model != nullptr,
                        .run = run.solver.run,
                        .precision = run.precision,
                        .trajectories = run.source.trajectories(),
                        .timeline = run.timeline,
                        .directions = wanted ? std::ssize(wanted->directions) : 0,
                        .tolerance = config.tolerance};
  const OutputPlan plan = ranks.leads() ? plan_outputs(run, config, destinations) : OutputPlan();
  simulation.written = plan.files();
  Sinks sinks = destinations.open_sinks ? destinations.open_sinks() : Sinks{};
  const bool audited = config.simulate.audit.value_or(true);
  sinks.extremes = audited && simulation.trajectories > least_sample;
  const Method accurate = audit_method(run, config, model);
  // Compiling is no part of the time that is reported.
  const bool stiff = will_want_stiff_kernel(run);
  const bool audits_here = audited && ranks.leads() && !run.dynamics.device().companion;
  for (const Dynamics* const dynamics : run.dynamics.on_each_device())
    prepare_kernels(run.on(*dynamics), stiff, audits_here ? &accurate : nullptr);

  const Stopwatch clock;
  const auto seconds = [&, before = run.dynamics.loading_seconds()] {
    return std::max(0.0, clock.seconds() - (run.dynamics.loading_seconds() - before));
  };
  std::optional<TrajectoryFile> file;
  if (!destinations.trajectories.empty()) file.emplace(destinations.trajectories, run, ranks).connect(sinks);
  std::optional<SummaryFile> summaries;
  if (!destinations.summaries.empty()) summaries.emplace(destinations.summaries, run, ranks).connect(sinks);
  std::optional<EventFile> events;
  if (!destinations.events.empty()) events.emplace(destinations.events, run, ranks).connect(sinks);
  std::optional<ObservationFile> observations;
  if (!destinations.observations.empty() && run.dynamics.system().records)
    observations.emplace(destinations.observations, run, ranks).connect(sinks);
  if (destinations.keep_statistics || !destinations.statistics.empty())
    sinks.statistics = &simulation.statistics.emplace(run, config.stats);
  const auto flush = [&] {
    if (file) file->flush();
    if (summaries) summaries->flush();
    if (events) events->flush();
    if (observations) observations->flush();
  };
  stream_on_ranks(run, sinks, flush, ranks, simulation);
  if (!ranks.leads()) return simulation;

  const double before_audit = seconds();
  if (audited) simulation.audit = audit(run, accurate, model, config.seed, simulation.outcome);
  if (audited && simulation.outcome.failed > 0 && accurate.adaptive())
    simulation.fail_regardless = fail_regardless(run, accurate, simulation.outcome.failures);
  if (simulation.audit) simulation.audit->seconds = std::max(0.0, seconds() - before_audit);
  std::vector<OutputFile*> outputs =
      file ? file->finish(description_of(simulation, config, run.dynamics.system()))
           : std::vector<OutputFile*>{};
  if (summaries) std::ranges::copy(summaries->finish(), std::back_inserter(outputs));
  if (events) std::ranges::copy(events->finish(), std::back_inserter(outputs));
  if (observations) std::ranges::copy(observations->finish(), std::back_inserter(outputs));
  std::optional<OutputFile> summary;
  std::optional<OutputFile> histograms;
  if (simulation.statistics && !destinations.statistics.empty()) {
    simulation.statistics->write_summary(*outputs.emplace_back(&summary.emplace(destinations.statistics)));
    if (config.stats.bins > 0)
      simulation.statistics->write_histograms(*outputs.emplace_back(
          &histograms.emplace(side_path(destinations.statistics, SideFile::histogram))));
  }
  run.dynamics.reporter().check_cancelled();
  commit_all(outputs);
  plan.remove_stale();
  simulation.seconds = seconds() - (simulation.audit ? simulation.audit->seconds : 0);
  return simulation;
}

}  // namespace neurvec::detail

// Context::simulate and Context::generate.
#include <cmath>
#include <nlohmann/json.hpp>

#include <neurvec/host/api/detail/derivatives.hpp>
#include <neurvec/host/api/detail/event_blocks.hpp>
#include <neurvec/host/api/detail/request.hpp>
#include <neurvec/host/api/detail/runtime.hpp>
#include <neurvec/host/backend/choice.hpp>
#include <neurvec/host/problem/records.hpp>
#include <neurvec/host/simulate/log_files.hpp>
#include <neurvec/host/simulate/report.hpp>
#include <neurvec/host/simulate/warnings.hpp>
#include <neurvec/host/solver/inputs.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>
#include <neurvec/host/train/ground_truth.hpp>
#include <neurvec/host/tune/in_run.hpp>

namespace neurvec {

namespace detail {
namespace {

Sinks sinks_into(Sink& sink, const Run& run, bool with_events) {
  const System& system = run.dynamics.system();
  const bool single = run.precision == Precision::float32;
  OutputLayout layout{.times = run.timeline.times(),
                      .states = system.output_names(),
                      .parameters = system.varying_names(),
                      .trajectories = run.source.trajectories(),
                      .single_precision = single,
                      .summaries = system.summary_names()};
  for (const Direction& direction :
       system.sensitivities ? system.sensitivities->directions : std::vector<Direction>{})
    layout.directions.push_back(direction.name);
  layout.own_states = system.own_outputs();
  layout.own_summaries = std::ssize(system.readout.summaries);
  if (system.logging) layout.events = event_labels(system);
  if (const Records* const records = system.records.get()) {
    for (Index subject = 0; subject < records->subjects(); ++subject)
      layout.subjects.emplace_back(records->ids[subject]);
    layout.observations = records->observations();
  }
  sink.begin(layout);
  const auto frames = [&sink, single, states = system.output_names().size()](
                          Index frame, Index first, Index count, const void* values) {
    StateBlock block{.time = frame, .first = first, .count = count};
    if (single) {
      block.singles = {static_cast<const float*>(values), count * states};
    } else {
      block.doubles = {static_cast<const double*>(values), count * states};
    }
    sink.write(block);
  };
  const auto parameters = [&sink, varying = system.varying_names().size()](Index first, Index count,
                                                                           const double* values) {
    sink.write_parameters(first, {values, count * varying});
  };
  const auto summaries = [&sink, width = static_cast<std::size_t>(system.summaries())](
                             Index first, Index count, const double* /*parameters*/, const double* values) {
    sink.write_summaries(first, {values, count * width});
  };
  const auto failures = [&sink](const std::vector<Failure>& found) {
    std::vector<Index> trajectories;
    trajectories.reserve(found.size());
    for (const Failure& failure : found) trajectories.push_back(failure.trajectory);
    sink.write_failed(trajectories);
  };
  Sinks sinks{.failures = failures};
  if (sink.wants_parameters()) sinks.parameters = parameters;
  if (system.summaries() > 0) sinks.summaries = summaries;
  if (sink.wants_states()) sinks.frames = frames;
  if (with_events && system.logging)
    sinks.events = [&sink](std::span<const double> rows) { sink.write_events(rows); };
  if (layout.observations > 0)
    sinks.observations = [&sink](Index first, std::span<const double> rows) {
      sink.write_observations(first, rows);
    };
  return sinks;
}

DeviceStates room_for_states(const Run& run, const Call& call) {
  const DeviceFacts& facts = run.dynamics.device().facts();
  const double values = static_cast<double>(run.timeline.frames() * run.dynamics.system().outputs()) *
                        static_cast<double>(run.source.trajectories());
  return {.values = call.lend_memory(values * bytes_of(run.precision)),
          .single_precision = run.precision == Precision::float32,
          .gpu = facts.gpu ? facts.gpu->index : -1};
}

/// Of the rows from `first` up to `end`, over `count` trajectories.
EnsembleStatistics table_of(const Statistics& statistics, Index first, Index end, Index count) {
  const auto& [width, edges, counts] = statistics.histograms();
  EnsembleStatistics table{.count = count};
  if (width > 0) {
    table.edges.assign(edges.begin() + first * width, edges.begin() + end * width);
    table.histograms.assign(counts.begin() + first * (width + 1), counts.begin() + end * (width + 1));
  }
  const auto add = [&](std::vector<double>& column, double value) {
    column.push_back(table.counts.back() > 0 ? value : std::nan(""));
  };
  for (Index row = first; row < end; ++row) {
    const Moments& moments = statistics.moments()[row];
    table.counts.push_back(static_cast<Index>(moments.count));
    add(table.mean, moments.mean);
    add(table.deviation, moments.deviation());
    add(table.min, moments.min);
    add(table.max, moments.max);
    for (const double fraction : statistics.settings().quantiles)
      add(table.quantiles, statistics.quantile(row, fraction));
  }
  return table;
}

FailureCause public_cause(Status cause) {
  if (cause == Status::out_of_steps) return FailureCause::max_steps;
  if (cause == Status::piled_up) return FailureCause::events_piled_up;
  if (cause == Status::oscillates) return FailureCause::oscillates;
  if (cause == Status::grows) return FailureCause::grows;
  return cause == Status::step_vanished ? FailureCause::step_vanished : FailureCause::not_finite;
}

/// `read` has the files that the run must not replace.
Destinations destinations_for(const Outputs& outputs, const Config& config, std::vector<Path> read) {
  read.insert(read.end(), config.system.equations.files.begin(), config.system.equations.files.end());
  return {.trajectories = outputs.trajectories,
          .statistics = outputs.statistics,
          .summaries = outputs.summaries,
          .events = outputs.events,
          .observations = outputs.observations,
          .inputs = std::move(read),
          .keep_statistics = outputs.keep_statistics};
}

bool wants_frames(const Outputs& outputs, const Config& config) {
  return config.readout.summaries.empty() || (outputs.sink != nullptr && outputs.sink->wants_states()) ||
         !outputs.trajectories.empty() || !outputs.statistics.empty() || outputs.keep_statistics ||
         outputs.keep_on_device;
}

/// What `simulate` and `generate` share.
SimulationReport integrate_to(const Outputs& outputs, const Run& run, const Config& config,
                              const TrainedModel* model, std::vector<Path> read, const Call& call,
                              const Communicator& ranks, const RunChoice* choice = nullptr,
                              bool keep_events = false) {
  const Reporter& reporter = run.dynamics.reporter();
  Destinations destinations = destinations_for(outputs, config, std::move(read));
  if (outputs.keep_on_device && ranks.size() > 1)
    fail_input("no rank's device holds the whole ensemble. Stream it to a file, a sink or statistics");
  const Device& device = run.dynamics.device();
  if (outputs.keep_on_device && !device.peers.empty())
    fail_input(
        "with cuda:all no GPU holds the whole ensemble. Choose one GPU, or let the states go to the host");
  std::optional<DeviceStates> resident;
  if (outputs.sink != nullptr || outputs.keep_on_device) {
    destinations.open_sinks = [&] {
      Sinks sinks = outputs.sink != nullptr ? sinks_into(*outputs.sink, run, keep_events) : Sinks{};
      if (outputs.keep_on_device) sinks.resident = resident.emplace(room_for_states(run, call)).values.get();
      return sinks;
    };
  } else if (outputs.trajectories.empty() && outputs.statistics.empty() && outputs.summaries.empty() &&
             outputs.events.empty() && outputs.observations.empty() && !outputs.keep_statistics) {
    reporter.note("nothing will be saved: there is no --out, --summaries or --stats");
  }
  if (const auto& gpu = device.facts().gpu;
      gpu && run.precision == Precision::float64 && gpu->singles >= 16 * gpu->doubles) {
    reporter.note(fmt::format(
        "this GPU is {:.0f} times slower in float64 than in float32, so --device cpu may be faster",
        gpu->singles / gpu->doubles));
  }
  const Simulation simulation = simulate(run, config, model, destinations, ranks);
  if (!ranks.leads()) return {};

  warn_of_flaws(simulation, reporter);
  Json summary = call.summary_head(config.system);
  if (!device.peers.empty()) {
    summary["device"] = all_gpus;
    for (const Dynamics* const each : run.dynamics.on_each_device())
      summary["gpus"][each->device().facts().id] = each->device().facts().description;
  }
  summary["ranks"] = ranks.size();
  if (ranks.size() > 1) {
    for (const auto& [trajectories, steps, busy] : simulation.loads)
      summary["by_rank"].push_back({{"trajectories", trajectories}, {"steps", steps}, {"seconds", busy}});
  }
  summary.update(summarise(simulation));
  const std::vector<double> gradient = simulation.outcome.gradient();
  const std::vector<std::string> names = run.dynamics.system().summary_names();
  for (std::size_t i = 0; i < gradient.size(); ++i)
    summary["derivatives"]["sums"][names[names.size() - gradient.size() + i]] = gradient[i];
  for (const auto& [name, grid] : run.source.state_grids())
    summary["initial_grids"][name] = {{"grid", {grid.first, grid.second, grid.points}},
                                      {"repeats", grid.stay}};
  const double seconds = simulation.seconds + (simulation.audit ? simulation.audit->seconds : 0);
  if (choice != nullptr) summary["tuning"] = summarise(*choice, seconds);
  SimulationReport report{
      call.report(summary, (choice != nullptr ? report_text(*choice, seconds) : "") + report_text(simulation),
                  simulation.written)};
  if (choice != nullptr)
    report.tuning = {.corrected = choice->model.has_value(),
                     .seconds = choice->seconds,
                     .speedup = choice->speedup(seconds)};
  const Outcome& outcome = simulation.outcome;
  report.flawed = outcome.failed > 0 || simulation.above_tolerance();
  report.times = run.timeline.times();
  report.device_states = resident;
  report.trajectories = simulation.trajectories;
  report.failed = outcome.failed;
  for (const Failure& failure : outcome.failures) {
    report.failures.push_back({.trajectory = failure.trajectory, .time = failure.time});
    report.failure_causes.push_back(public_cause(failure.cause));
  }
  if (simulation.audit) {
    report.audit_mse = simulation.audit->mse;
    const Diagnosis& diagnosis = simulation.audit->diagnosis;
    report.relative_error = diagnosis.relative_error;
    if (diagnosis.worst_trajectory)
      report.worst = {.trajectory = *diagnosis.worst_trajectory, .relative_error = diagnosis.worst_error};
  }
  report.steps = {.accepted = outcome.steps.accepted,
                  .rejected = outcome.steps.rejected,
                  .stiff = outcome.steps.stiff,
                  .stiff_trajectories = outcome.steps.stiff_trajectories};
  report.left_training_range = outcome.excursions;
  report.stopped = outcome.stopped;
  report.derivatives = {
      .one_sided = outcome.one_sided.count, .undefined = outcome.undefined.count, .gradient = gradient};
  report.plain_trajectories = outcome.plain;
  if (const std::optional<Statistics>& statistics = simulation.statistics;
      statistics && outputs.keep_statistics) {
    const Index split = statistics->first_summary_row();
    const Index rows = std::ssize(statistics->moments());
    report.statistics = table_of(*statistics, 0, split, report.trajectories - report.failed);
    if (rows > split)
      report.summary_statistics = table_of(*statistics, split, rows, report.trajectories - report.failed);
  }
  return report;
}

void note_other_columns(const OpenRequest& opened, const Reporter& reporter) {
  std::vector<std::string> ignored;
  std::vector<std::string> labels;
  const auto add = [](std::vector<std::string>& names, const std::string& name) {
    if (std::find(names.begin(), names.end(), in_quotes(name)) == names.end())
      names.push_back(in_quotes(name));
  };
  for (const std::string& name : opened.ignored) add(ignored, name);
  for (const GivenInputs& inputs : opened.given) {
    for (const std::string& name : inputs.ignored) add(ignored, name);
    for (const auto& label : inputs.labels) add(labels, label->name());
  }
  if (ignored.empty()) return;
  reporter.note(fmt::format("ignored the columns that name no state or parameter: {}{}", listed(ignored),
                            labels.empty() ? "" : ". A CSV of summaries is labelled by " + listed(labels)));
}

class MemorySink final : public ArraySink<double> {
 public:
  explicit MemorySink(Trajectories& result) : ArraySink({}), result_(result) {}

  void begin(const OutputLayout& layout) override {
    const auto beside = static_cast<double>(layout.summaries.size() + layout.parameters.size());
    require_memory((layout.size() + static_cast<double>(layout.trajectories) * beside) * sizeof(double));
    result_.times = layout.times;
    result_.states = layout.states;
    result_.count = layout.trajectories;
    result_.values.resize(static_cast<std::size_t>(layout.size()));
    result_.parameters.resize(layout.trajectories * layout.parameters.size());
    result_.summary_names = layout.summaries;
    result_.summaries.resize(layout.trajectories * layout.summaries.size());
    result_.event_names = layout.events;
    result_.subjects = layout.subjects;
    result_.observations.resize(layout.observations * (2 + layout.states.size()));
    point_to(result_.values, result_.parameters);
    ArraySink::begin(layout);
  }

  void write_summaries(Index first, std::span<const double> values) override {
    std::copy(values.begin(), values.end(),
              result_.summaries.begin() + first * std::ssize(result_.summary_names));
  }

  void write_events(std::span<const double> rows) override { events.add(rows); }

  void write_observations(Index first, std::span<const double> rows) override {
    std::ranges::copy(rows, result_.observations.begin() + first * (2 + std::ssize(result_.states)));
  }

  EventBlocks events;

 private:
  Trajectories& result_;
};

}  // namespace
}  // namespace detail

SimulationReport Context::simulate(const Configuration& configuration, const SimulateRequest& request,
                                   const Outputs& outputs) {
  using namespace detail;
  Call call(*runtime_, "simulate", Call::Sharing::across_ranks);
  Config resolved = Access::resolve(configuration);
  std::vector<Path> read = {Access::file_of(configuration), request.initial.file, request.parameters.file,
                            request.records.table.file};
  std::optional<Model> model = request.model;
  if (request.tune && (model || !resolved.simulate.model.empty()))
    fail_input("--tune chooses the solver itself, so it takes no model. Leave out one of them");
  if (!model && !resolved.simulate.model.empty())
    model = Model::load(Access::locate(configuration, resolved.simulate.model));
  if (model) read.push_back(Access::file_of(*model));
  const TrainedModel* corrector = model ? &Access::open(*model) : nullptr;

  const auto parallel_for = [&](int count, const std::function<void(int)>& task) {
    runtime_->device().in_parallel(count, task);
  };
  OpenRequest opened = open_request(configuration, std::move(resolved), request, corrector, parallel_for);
  Config& config = opened.config;
  const std::vector<GivenInputs>& given = opened.given;
  if ((request.keep_events || !outputs.events.empty()) && !config.system.equations.events.empty())
    config.system.logging = config.simulate.logging;
  if (corrector != nullptr) config.require_no_obstacle();
  const std::string obstacle = request.tune ? config.simulated().beyond_correctors() : "";
  if (request.tune) prepare_to_tune(config);
  const Source source(config, Stream::simulation, config.simulate.trajectories, given);
  config.simulate.trajectories = source.trajectories();

  System system = config.simulated();
  system.sensitivities = open_sensitivities(config, request, source);
  const Dynamics dynamics = call.bind(system);
  note_other_columns(opened, dynamics.reporter());
  if (request.initial.given() && may_be_outputs(given.front(), dynamics.system(), config.simulate.start)) {
    dynamics.reporter().warn(fmt::format(
        "the initial states have no names, so they are read as the states ({}), and not as the outputs that "
        "a run saves "
        "({}). Name their columns to say which they are; in Python, `initial` also takes an earlier result",
        listed(given.front().names), listed(dynamics.system().output_names())));
  }
  const Communicator& ranks = runtime_->ranks();
  if (corrector != nullptr && corrector->run && !corrector->run->has_frames &&
      (wants_frames(outputs, config) || !request.output_weights.shape.empty())) {
    dynamics.reporter().warn(
        "the model gives only the summaries, so the plain solver takes every trajectory. To use the model, "
        "write --summaries alone");
    corrector = nullptr;
  }
  std::optional<RunChoice> choice;
  if (!obstacle.empty()) {
    dynamics.reporter().note(
        fmt::format("--tune keeps the configuration's solver, since no corrector can serve {}", obstacle));
  } else if (request.tune && dynamics.system().sensitivities) {
    dynamics.reporter().note(
        "--tune keeps the configuration's solver, since it cannot judge another by its derivatives");
  } else if (request.tune) {
    // Bad input is refused before any time is spent.
    const Run untuned = simulation_run(dynamics, config, source, nullptr);
    if (ranks.leads()) plan_outputs(untuned, config, destinations_for(outputs, config, read));
    choice = choose_in_run(dynamics, config, source, wants_frames(outputs, config), ranks);
    config.solver = choice->method;
    if (choice->model) corrector = &*choice->model;
  }
  SimulationReport report =
      integrate_to(outputs, simulation_run(dynamics, config, source, corrector), config, corrector, read,
                   call, ranks, choice ? &*choice : nullptr, request.keep_events);
  if (config.tolerance.given() && !report.audit_mse)
    dynamics.reporter().note("the tolerance was not checked, since simulate.audit is false");
  return report;
}

Trajectories Context::simulate(const Configuration& configuration, const SimulateRequest& request) {
  if (runtime_->ranks().size() > 1)
    detail::fail_input("no rank holds the whole ensemble. Stream it to a file, a sink or statistics");
  Trajectories result;
  detail::MemorySink sink(result);
  const SimulationReport report = simulate(configuration, request, {.sink = &sink});
  result.events = sink.events.take();
  result.failures = report.failures;
  result.failure_causes = report.failure_causes;
  result.audit_mse = report.audit_mse;
  result.relative_error = report.relative_error;
  result.worst = report.worst;
  result.steps = report.steps;
  result.derivatives = report.derivatives;
  result.stopped = report.stopped;
  result.plain_trajectories = report.plain_trajectories;
  result.tuning = report.tuning;
  result.left_training_range = report.left_training_range;
  result.report = static_cast<const Report&>(report);
  return result;
}

SimulationReport Context::generate(const Configuration& configuration, const Outputs& outputs) {
  using namespace detail;
  Call call(*runtime_, "generate", Call::Sharing::across_ranks);
  Config config = Access::resolve(configuration);
  config.simulate.audit = false;
  if (config.system.data_rows() > 0) config.require_no_obstacle();
  const Timeline timeline = training_timeline(config);
  const Source source(config, Stream::training, config.train.trajectories);
  const Dynamics dynamics = call.bind(config.system);
  const Run run{.dynamics = dynamics,
                .solver = {config.train.target.spanning(timeline.step)},
                .precision = Precision::float64,
                .timeline = timeline,
                .source = source,
                .chunk = config.simulate.chunk};
  return integrate_to(outputs, run, config, nullptr, {Access::file_of(configuration)}, call,
                      runtime_->ranks());
}

}  // namespace neurvec

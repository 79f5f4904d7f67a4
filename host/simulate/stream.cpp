#include <algorithm>
#include <memory>
#include <optional>

#include <neurvec/host/model/run_corrector.hpp>
#include <neurvec/host/problem/records.hpp>
#include <neurvec/host/simulate/comparison.hpp>
#include <neurvec/host/simulate/layout.hpp>
#include <neurvec/host/simulate/log_rows.hpp>
#include <neurvec/host/simulate/stream.hpp>
#include <neurvec/host/solver/chunks.hpp>
#include <neurvec/kernels/events/tangents.hpp>

namespace neurvec::detail {
namespace {

/// The most that a pipeline brings to the host at a time, however large a GPU's window is.
constexpr Index max_host_bytes = Index{32} << 20;

/// A CPU steps a few packs at a time, and a GPU's tiles are as wide as its chunk.
void add_gpu_buffers(const Run& run, Footprint& footprint) {
  const System& system = run.dynamics.system();
  const Index states = system.dimension();
  Index words = system.spectral() ? 14 * states : 0;
  if (const Network* const network = run.solver.network)
    words += 3 * states + 2 * Index{network->shape.features()};
  if (const RunCorrector* const whole = run.solver.run) {
    // Its base, and for each frame its sorted results and the plain solver's.
    if (whole->base.given()) words += footprint.frames * states;
    footprint.frame_bytes += Index{16} * system.outputs();
  }
  footprint.bytes += 8 * words;
}

Footprint footprint_of(const Run& run, const Sinks& sinks) {
  const System& system = run.dynamics.system();
  const bool on_gpu = run.dynamics.device().facts().gpu.has_value();
  // On the CPU an output needs each frame three times: as integrated, interleaved, and on the host.
  const bool written = sinks.want_frames();
  const Index copies = written && !on_gpu ? 3 : 1;
  const Index stepped = run.solver.network != nullptr && system.hybrid() ? system.dimension() : 0;
  const bool refills = run.solver.method.adaptive() || system.hybrid();
  const Index kept_between_launches =
      refills ? 8 * (run.dynamics.workspace_words() + system.summaries()) + 128 : 0;
  Footprint footprint{.bytes = Index{16} * system.inputs() + 32 + kept_between_launches,
                      .frame_bytes = (copies * system.outputs() + stepped) * bytes_of(run.precision),
                      .frames = run.timeline.frames(),
                      .written = written,
                      .repeated = sinks.statistics != nullptr};
  if (system.sensitivities) {
    const Index groups = run.dynamics.tangent_system().groups;
    footprint.bytes +=
        groups * (Index{24} * run.dynamics.tangent().system().inputs() + kept_between_launches);
    footprint.taped = system.differentiates_in_reverse() && run.solver.run == nullptr;
    // A reverse pass keeps all its frames.
    if (system.differentiates_in_reverse())
      footprint.bytes += Index{16} * (footprint.frames * system.outputs() +
                                      2 * std::ssize(system.sensitivities->directions));
    if (groups > 1)
      footprint.frame_bytes += groups * run.dynamics.tangent().system().outputs() * bytes_of(run.precision);
  }
  if (system.equilibration || (system.settles && system.sensitivities)) {
    // An Equilibrator has a solver, and two more for SteadyTangents. Each has its inputs, its states, and six
    // marks for each of those.
    const Index columns = system.sensitivities ? 3 * run.dynamics.tangent_system().groups : 1;
    footprint.bytes += columns * (kept_between_launches +
                                  Index{8} * (system.inputs() + 8 * run.dynamics.kernel_dimension()));
  }
  // A chunk's log should seldom need a second solve.
  const Index events = sinks.events && !system.logging.value_or(Logging{}).first_only ? 64 : 0;
  const Index observations =
      sinks.observations ? system.records->observations() / system.records->subjects() : 0;
  footprint.bytes += (events + observations) * (2 + system.outputs()) * bytes_of(run.precision);
  if (on_gpu) add_gpu_buffers(run, footprint);
  return footprint;
}

template <class Real>
class Pipeline {
 public:
  Pipeline(const Run& run, const Layout& layout, const Sinks& sinks)
      : run_(run),
        device_(run.dynamics.device()),
        sinks_(sinks),
        outputs_(run.dynamics.system().outputs()),
        varying_(std::ssize(run.dynamics.system().varying_names())),
        one_window_(layout.window == run.timeline.frames()),
        propagator_(
            make_propagator<Real>(run.dynamics, run.solver, run.timeline, layout.chunk, layout.window)),
        inputs_(device_, run.dynamics.system().inputs(), layout.chunk),
        left_out_(device_, 1, layout.chunk),
        direct_(sinks.frames && sinks.resident == nullptr && sinks.statistics == nullptr &&
                propagator_->save_by_trajectory()),
        input_search_(device_),
        search_(device_) {
    if (sinks.want_frames() && !direct_) {
      const Index most = std::max(outputs_, max_host_bytes / Index{sizeof(Real)});
      interleaved_ = Buffer<Real>(device_, 1, std::min(most, layout.window * outputs_ * layout.chunk));
    }
    if (sinks.events || sinks.observations) propagator_->keep_log();
    if (sinks.frames) host_.resize(interleaved_.view().columns);
    if (sinks.statistics != nullptr) statistics_.emplace(device_, *sinks.statistics);
  }

  void integrate(const std::vector<TrajectoryRange>& ranges) {
    const Index count = ranges.back().column + ranges.back().count;
    const Matrix<double> inputs = inputs_.first_columns(count);
    for (const TrajectoryRange& range : ranges)
      run_.source.load(device_, inputs.column_range(range.column, range.count), range.first);
    if (sinks_.extremes) note({Extremes::Kind::input}, input_search_.run(inputs), ranges);
    const std::vector<double> parameters =
        sinks_.parameters || sinks_.summaries
            ? by_trajectory(inputs.row_range(run_.dynamics.system().dimension(), varying_))
            : std::vector<double>{};
    if (sinks_.parameters && varying_ > 0) {
      for (const TrajectoryRange& range : ranges)
        sinks_.parameters(range.first, range.count, parameters.data() + range.column * varying_);
    }
    // A trajectory that fails is left out of every time's statistics, so its failure must be known
    // beforehand.
    Index* left_out = nullptr;
    if (statistics_ && !one_window_) {
      propagator_->run(inputs);
      left_out = mark_failures(count);
    }
    for (propagator_->start(inputs); !propagator_->done();) {
      const Index frame = propagator_->frames_done();
      const Matrix<Real> frames = propagator_->next();
      if (statistics_ && one_window_) left_out = mark_failures(count);
      if (statistics_) statistics_->add(frame * outputs_, frames, left_out);
      if (sinks_.extremes) search_frames(frames, frame, ranges);
      if (direct_) {
        hand_over(frames, frame, ranges);
      } else if (sinks_.want_frames()) {
        pass_frames(frames, frame, ranges);
      }
      // If nothing is read back, launches could pile up, and a request to stop would wait for them all.
      device_.synchronize();
    }
    if (const Matrix<Real> summaries = propagator_->summaries(); summaries.rows > 0) {
      if (statistics_) statistics_->add(sinks_.statistics->first_summary_row(), summaries, left_out);
      if (sinks_.summaries) pass_summaries(summaries, parameters, ranges);
      if (run_.dynamics.system().differentiates_in_reverse()) sum_gradients(summaries, ranges);
      if (sinks_.extremes) note({Extremes::Kind::summary}, search_.run(summaries), ranges);
    }
    LogRows logged(run_.dynamics.system(), sinks_);
    propagator_->read_log(
        [&](Index column, std::span<const double> rows) { logged.add(trajectory_at(column, ranges), rows); });
    logged.flush();
    if (sinks_.extremes) note({Extremes::Kind::steps}, {propagator_->step_range()}, ranges);
    Outcome outcome{propagator_->failures(),
                    0,
                    run_.solver.corrected() ? propagator_->count_excursions() : 0,
                    propagator_->steps(),
                    propagator_->count_stopped(),
                    propagator_->count_plain()};
    outcome.failed = std::ssize(outcome.failures);
    for (const auto& [column, level] : propagator_->doubts()) {
      if (!std::ranges::binary_search(outcome.failures, column, {}, &Failure::trajectory))
        (level == doubt::one_sided ? outcome.one_sided : outcome.undefined)
            .add({1, trajectory_at(column, ranges)});
    }
    for (Failure& failure : outcome.failures) failure.trajectory = trajectory_at(failure.trajectory, ranges);
    if (sinks_.failures && outcome.failed > 0) sinks_.failures(outcome.failures);
    outcome_.merge(outcome);
  }

  void finish(Outcome& outcome) const {
    outcome.merge(outcome_);
    if (statistics_) statistics_->finish();
  }

 private:
  static Index trajectory_at(Index column, const std::vector<TrajectoryRange>& ranges) {
    const TrajectoryRange& range =
        *std::prev(std::ranges::upper_bound(ranges, column, {}, &TrajectoryRange::column));
    return range.first + column - range.column;
  }

  /// Of `quantity`, and of those with the next indices.
  void note(Extremes::Quantity quantity, const std::vector<ValueRange>& found,
            const std::vector<TrajectoryRange>& ranges) {
    for (ValueRange range : found) {
      for (Extreme* const end : {&range.lowest, &range.highest})
        end->trajectory = trajectory_at(end->trajectory, ranges);
      outcome_.extremes.add(quantity, range);
      ++quantity.index;
    }
  }

  void search_frames(Matrix<Real> frames, Index first_frame, const std::vector<TrajectoryRange>& ranges) {
    if (gives_summaries_only(run_)) return;
    for (Index frame = 0; frame < frames.rows / outputs_; ++frame) {
      if (!Extremes::looks_at(first_frame + frame, run_.timeline.frames())) continue;
      note({.kind = Extremes::Kind::output, .frame = first_frame + frame},
           direct_ ? search_.run(dense(frames[frame * outputs_], 1, frames.columns * outputs_), outputs_)
                   : search_.run(frames.row_range(frame * outputs_, outputs_)),
           ranges);
    }
  }

  Index* mark_failures(Index count) const {
    const std::vector<Failure> failures = propagator_->failures();
    if (failures.empty()) return nullptr;
    std::vector<Index> failed(failures.size());
    std::ranges::transform(failures, failed.begin(), &Failure::trajectory);
    const Buffer<Index> listed(device_, failed);
    device_.process(Fill<Index>{left_out_.first_columns(count), 0});
    device_.process(NotePlaces{.places = left_out_.data(), .listed = listed.view(), .first = 1});
    return left_out_.data();
  }

  void hand_over(Matrix<Real> frames, Index first_frame, const std::vector<TrajectoryRange>& ranges) const {
    for (Index frame = 0; frame < frames.rows / outputs_; ++frame) {
      for (const auto& [first, count, column] : ranges)
        sinks_.frames(first_frame + frame, first, count, frames[frame * outputs_] + column * outputs_);
    }
  }

  /// In blocks that fit the host's buffer: some whole frames, or some trajectories of one.
  void pass_frames(Matrix<Real> frames, Index first_frame, const std::vector<TrajectoryRange>& ranges) {
    const Index room = interleaved_.view().columns;
    const Index columns = std::min(frames.columns, room / outputs_);
    const Index rows = room / (columns * outputs_) * outputs_;
    for (Index row = 0; row < frames.rows; row += rows) {
      for (Index column = 0; column < frames.columns; column += columns) {
        run_.dynamics.reporter().check_cancelled();
        pass_block(frames.row_range(row, std::min(rows, frames.rows - row))
                       .column_range(column, std::min(columns, frames.columns - column)),
                   first_frame + row / outputs_, column, ranges);
      }
    }
  }

  void pass_block(Matrix<Real> block, Index first_frame, Index column,
                  const std::vector<TrajectoryRange>& ranges) {
    device_.process(Interleave<Real>{interleaved_.data(), block, outputs_});
    const Index frames = block.rows / outputs_;
    if (sinks_.frames)
      download(device_, dense(host_.data(), 1, block.rows * block.columns), interleaved_.view());
    for (const TrajectoryRange& range : ranges) {
      const Index begin = std::max(range.column, column);
      const Index count = std::min(range.column + range.count, column + block.columns) - begin;
      if (count <= 0) continue;
      const Index first = range.first + begin - range.column;
      const Index offset = (begin - column) * outputs_;
      for (Index frame = 0; sinks_.frames && frame < frames; ++frame)
        sinks_.frames(first_frame + frame, first, count,
                      host_.data() + frame * block.columns * outputs_ + offset);
      if (sinks_.resident == nullptr) continue;
      const Matrix<Real> whole = dense(static_cast<Real*>(sinks_.resident), run_.timeline.frames(),
                                       run_.source.trajectories() * outputs_);
      copy(device_, whole.row_range(first_frame, frames).column_range(first * outputs_, count * outputs_),
           dense(interleaved_.data(), frames, block.columns * outputs_)
               .column_range(offset, count * outputs_));
    }
  }

  void pass_summaries(Matrix<Real> summaries, const std::vector<double>& parameters,
                      const std::vector<TrajectoryRange>& ranges) const {
    const std::vector<double> values = converted<double>(by_trajectory(summaries));
    for (const auto& [first, count, column] : ranges)
      sinks_.summaries(first, count, parameters.data() + column * varying_,
                       values.data() + column * summaries.rows);
  }

  void sum_gradients(Matrix<Real> summaries, const std::vector<TrajectoryRange>& ranges) {
    const auto own = std::ssize(run_.dynamics.system().readout.summaries);
    const Buffer<double> sums(device_, summaries.rows - own,
                              whole_tiles(summaries.columns) / tuning::trajectory_alignment);
    device_.process(SumTiles<Real>{.out = sums.view(), .in = summaries.row_range(own, summaries.rows - own)});
    const std::vector<double> values = by_trajectory(sums.view());
    auto first = values.begin();
    for (Index column = 0; column < summaries.columns;
         column += tuning::trajectory_alignment, first += sums.view().rows)
      outcome_.gradient_tiles[trajectory_at(column, ranges)].assign(first, first + sums.view().rows);
  }

  /// Transposed, in host memory.
  template <class Number>
  std::vector<Number> by_trajectory(Matrix<Number> values) const {
    if (values.rows == 0) return {};
    const Buffer<Number> rows(device_, 1, values.rows * values.columns);
    device_.process(Interleave<Number>{.out = rows.data(), .frames = values, .states = values.rows});
    return download(device_, rows.view());
  }

  const Run& run_;
  Device& device_;
  const Sinks& sinks_;
  Index outputs_;
  Index varying_;
  bool one_window_;
  std::unique_ptr<Propagator<Real>> propagator_;
  Buffer<double> inputs_;
  Buffer<Index> left_out_;
  /// Whether the frames are made just as the sink takes them.
  bool direct_;
  ExtremeSearch<double> input_search_;
  ExtremeSearch<Real> search_;
  Buffer<Real> interleaved_;
  std::vector<Real> host_;
  std::optional<Statistics::Part> statistics_;
  Outcome outcome_;
};

}  // namespace

void Outcome::merge(const Outcome& other) {
  failed += other.failed;
  excursions += other.excursions;
  stopped += other.stopped;
  plain += other.plain;
  steps.add(other.steps);
  one_sided.add(other.one_sided);
  undefined.add(other.undefined);
  gradient_tiles.insert(other.gradient_tiles.begin(), other.gradient_tiles.end());
  extremes.merge(other.extremes);
  const auto middle = failures.insert(failures.end(), other.failures.begin(), other.failures.end());
  std::inplace_merge(failures.begin(), middle, failures.end(),
                     [](const Failure& a, const Failure& b) { return a.trajectory < b.trajectory; });
  failures.resize(std::min<std::size_t>(failures.size(), max_listed_failures));
}

std::vector<double> Outcome::gradient() const {
  std::vector<double> sums;
  for (const auto& [first, tile] : gradient_tiles) {
    sums.resize(tile.size());
    std::ranges::transform(sums, tile, sums.begin(), std::plus());
  }
  return sums;
}

Outcome stream(const Run& run, const Partition& partition, const Sinks& sinks) {
  Outcome outcome;
  if (partition.size() == 0) return outcome;
  std::vector<Run> runs;
  std::vector<Device*> devices;
  const DeviceFacts* smallest = &run.dynamics.device().facts();
  for (const Dynamics* const dynamics : run.dynamics.on_each_device()) {
    runs.push_back(run.on(*dynamics));
    const DeviceFacts& facts = devices.emplace_back(&dynamics->device())->facts();
    if (facts.most_chunk_bytes < smallest->most_chunk_bytes) smallest = &facts;
  }
  const Index share = (partition.size() - 1) / std::ssize(devices) + 1;
  const Layout layout = choose_layout(*smallest, footprint_of(run, sinks), share, run.chunk);
  with_precision(run.precision, [&]<class Real>(Real /*tag*/) {
    std::vector<std::unique_ptr<Pipeline<Real>>> pipelines(devices.size() * smallest->pipelines);
    Progress progress(run.dynamics.reporter(), "integrating");
    for_each_chunk(devices, partition.size(), layout.chunk, progress, [&](int index) {
      pipelines[index] = std::make_unique<Pipeline<Real>>(runs[index % runs.size()], layout, sinks);
      return [&partition, pipeline = pipelines[index].get()](Index first, Index count) {
        pipeline->integrate(partition.ranges(first, count));
      };
    });
    for (const auto& pipeline : pipelines) {
      if (pipeline) pipeline->finish(outcome);
    }
  });
  return outcome;
}

}  // namespace neurvec::detail

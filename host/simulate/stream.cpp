#include <algorithm>
#include <memory>
#include <optional>

#include <neurvec/host/simulate/stream.hpp>
#include <neurvec/host/solver/chunks.hpp>

namespace neurvec::detail {
namespace {

struct Layout {
  Index chunk;
  /// Frames in memory at a time.
  Index window;
};

Layout choose_layout(const Run& run, Index trajectories, const Sinks& sinks) {
  const Device& device = run.dynamics.device();
  const System& system = run.dynamics.system();
  // An output needs each frame three times: as integrated, interleaved, and on the host.
  const Index stepped = run.solver.network != nullptr && system.hybrid() ? system.dimension() : 0;
  const Index frame_bytes = (Index{system.outputs()} * (sinks.frames ? 3 : 1) + stepped) *
                            (run.precision == Precision::float32 ? 4 : 8);
  const bool refills = run.solver.method.adaptive() || system.hybrid();
  const Index kept_between_launches =
      refills ? 8 * (run.dynamics.workspace_words() + std::ssize(system.readout.summaries)) + 128 : 0;
  const Index bytes =
      Index{16} * system.inputs() + 32 + kept_between_launches + run.timeline.frames() * frame_bytes;
  Index chunk = chunk_size(device, trajectories, bytes);
  // Each frame of a chunk is one write, which should not be tiny.
  if (sinks.frames)
    chunk = std::max(chunk, std::min(chunk_size(device, trajectories, 1), whole_tiles(200000 / frame_bytes)));
  if (run.chunk > 0) chunk = whole_tiles(run.chunk);
  chunk = std::min(chunk, whole_tiles(trajectories));
  return {chunk, std::clamp<Index>(device.facts().most_chunk_bytes / (chunk * frame_bytes), 1,
                                   run.timeline.frames())};
}

template <class Real>
class Pipeline {
 public:
  Pipeline(const Run& run, const Layout& layout, const Sinks& sinks)
      : run_(run),
        device_(run.dynamics.device()),
        sinks_(sinks),
        outputs_(run.dynamics.system().outputs()),
        varying_(std::ssize(run.dynamics.system().varying())),
        one_window_(layout.window == run.timeline.frames()),
        propagator_(run.dynamics, run.solver, run.timeline, layout.chunk, layout.window),
        inputs_(device_, run.dynamics.system().inputs(), layout.chunk),
        left_out_(device_, 1, layout.chunk) {
    if (sinks.frames) {
      interleaved_ = Buffer<Real>(device_, 1, layout.window * outputs_ * layout.chunk);
      host_.resize(interleaved_.view().columns);
    }
    if (sinks.statistics != nullptr) statistics_.emplace(device_, *sinks.statistics);
  }

  void integrate(Index first, Index count) {
    const Matrix<double> inputs = inputs_.first_columns(count);
    run_.source.load(device_, inputs, first);
    const std::vector<double> parameters =
        sinks_.parameters || sinks_.summaries
            ? by_trajectory(inputs.row_range(run_.dynamics.system().dimension(), varying_))
            : std::vector<double>{};
    if (sinks_.parameters && varying_ > 0) sinks_.parameters(first, count, parameters.data());
    // A trajectory that fails is left out of every time's statistics, so its failure must be known
    // beforehand.
    Index* left_out = nullptr;
    if (statistics_ && !one_window_) {
      propagator_.run(inputs);
      left_out = mark_failures(count);
    }
    for (propagator_.start(inputs); !propagator_.done();) {
      const Index frame = propagator_.frames_done();
      const Matrix<Real> frames = propagator_.next();
      if (statistics_ && one_window_) left_out = mark_failures(count);
      if (statistics_) statistics_->add(frame * outputs_, frames, left_out);
      if (sinks_.frames) pass_frames(frames, frame, first);
    }
    if (const Matrix<Real> summaries = propagator_.summaries(); summaries.rows > 0) {
      if (statistics_) statistics_->add(sinks_.statistics->first_summary_row(), summaries, left_out);
      if (sinks_.summaries)
        sinks_.summaries(first, count, parameters.data(), converted<double>(by_trajectory(summaries)).data());
    }
    Outcome outcome{propagator_.failures(),
                    0,
                    run_.solver.corrected() ? propagator_.count_excursions() : 0,
                    propagator_.steps(),
                    propagator_.count_stopped(),
                    propagator_.count_plain()};
    outcome.failed = std::ssize(outcome.failures);
    for (Failure& failure : outcome.failures) failure.trajectory += first;
    outcome_.merge(outcome);
  }

  void finish(Outcome& outcome) const {
    outcome.merge(outcome_);
    if (statistics_) sinks_.statistics->merge(statistics_->bytes());
  }

 private:
  Index* mark_failures(Index count) const {
    const std::vector<Failure> failures = propagator_.failures();
    if (failures.empty()) return nullptr;
    std::vector<Index> marks(count);
    for (const Failure& failure : failures) marks[failure.trajectory] = 1;
    upload(device_, left_out_.first_columns(count), marks.data());
    return left_out_.data();
  }

  void pass_frames(Matrix<Real> frames, Index first_frame, Index first) {
    const Index size = frames.rows * frames.columns;
    device_.process(Interleave<Real>{interleaved_.data(), frames, outputs_});
    download(device_, dense(host_.data(), 1, size), interleaved_.view());
    for (Index frame = 0; frame < frames.rows / outputs_; ++frame) {
      sinks_.frames(first_frame + frame, first, frames.columns,
                    host_.data() + frame * outputs_ * frames.columns);
    }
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
  Propagator<Real> propagator_;
  Buffer<double> inputs_;
  Buffer<Index> left_out_;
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
  const auto middle = failures.insert(failures.end(), other.failures.begin(), other.failures.end());
  std::inplace_merge(failures.begin(), middle, failures.end(),
                     [](const Failure& a, const Failure& b) { return a.trajectory < b.trajectory; });
  failures.resize(std::min<std::size_t>(failures.size(), max_listed_failures));
}

Outcome stream(const Run& run, Index begin, Index end, const Sinks& sinks) {
  Outcome outcome;
  if (begin >= end) return outcome;
  Device& device = run.dynamics.device();
  const Layout layout = choose_layout(run, end - begin, sinks);
  with_precision(run.precision, [&]<class Real>(Real /*tag*/) {
    std::vector<std::unique_ptr<Pipeline<Real>>> pipelines(device.facts().pipelines);
    Progress progress(run.dynamics.reporter(), "integrating");
    for_each_chunk(device, begin, end, layout.chunk, progress, [&](int index) {
      pipelines[index] = std::make_unique<Pipeline<Real>>(run, layout, sinks);
      return [pipeline = pipelines[index].get()](Index first, Index count) {
        pipeline->integrate(first, count);
      };
    });
    for (const auto& pipeline : pipelines) {
      if (pipeline) pipeline->finish(outcome);
    }
  });
  return outcome;
}

}  // namespace neurvec::detail

#include <algorithm>

#include <neurvec/host/solver/reverse_pass.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail {
namespace {

/// A float counts the words exactly.
constexpr Index max_tape_words = Index{1} << 23;
/// A tape has its whole budget only once this many are too few. To map that would cost a short run as much as
/// its steps do.
constexpr Index first_tape_words = 4096;

/// The tape's; and the checkpoints may take as much again.
Index tape_bytes(const Dynamics& dynamics) {
  const DeviceFacts& facts = dynamics.device().facts();
  const double given = dynamics.system().tangents.value_or(TangentPlan{}).memory_bytes;
  if (given > 0) return static_cast<Index>(given / 2 / facts.pipelines);
  return facts.gpu ? facts.most_chunk_bytes / 2 : 8 * facts.most_chunk_bytes;
}

}  // namespace

template <class Real>
ReversePass<Real>::ReversePass(const Dynamics& dynamics, AdaptiveSolver<Real>& solver, Index capacity)
    : dynamics_(dynamics),
      solver_(solver),
      capacity_(capacity),
      most_checkpoints_(std::max<Index>(
          12, tape_bytes(dynamics) / (capacity * (dynamics.workspace_words() + 8) * Index{sizeof(Real)}))),
      used_(dynamics.device(), 1, capacity),
      left_(dynamics.device(), 1, capacity) {
  const TapeWords sizes = dynamics.tape_words();
  step_words_ = sizes.step + sizes.jump / 4;
  endings_ = {dynamics.device(), sizes.ending, capacity};
  workspace_ = {dynamics.device(), sizes.record, capacity};
  most_words_ = std::min(std::max(tape_bytes(dynamics) / (capacity * Index{sizeof(Real)}), 4 * step_words_),
                         max_tape_words);
  const Index first = std::max(first_tape_words, 4 * step_words_);
  make_tape(4 * first < most_words_ ? first : most_words_);
}

template <class Real>
void ReversePass<Real>::make_tape(Index words) {
  // An odd count of cache lines spreads the tops of a CPU's stacks over its cache.
  words = ((std::min(words, max_tape_words) / 16 + 2) | 1) * 16;
  const bool interleaved = dynamics_.device().facts().gpu.has_value();
  Buffer<Real> longer(dynamics_.device(), interleaved ? words : capacity_, interleaved ? capacity_ : words);
  if (const Matrix<Real> kept = words_.view(); kept.rows > 0)
    copy(dynamics_.device(), longer.view().row_range(0, kept.rows).column_range(0, kept.columns), kept);
  words_ = std::move(longer);
  tape_ = {.words = words_.data(),
           .word_stride = interleaved ? capacity_ : 1,
           .trajectory_stride = interleaved ? 1 : words,
           .capacity = words - StepTape<Real>::spare_words,
           .used = used_.data(),
           .endings = endings_.data()};
  solver_.record_on(tape_);
}

template <class Real>
Index ReversePass<Real>::most_used(const Buffer<Real>& counts) const {
  return static_cast<Index>(moments_of(dynamics_.device(), counts.first_columns(inputs_.columns))[0].max);
}

template <class Real>
void ReversePass<Real>::clear_tape() {
  dynamics_.device().run(Fill<Real>{used_.view(), 0});
}

template <class Real>
bool ReversePass<Real>::record_segment(Segment& segment) {
  clear_tape();
  segment.launches.clear();
  for (Index used = 0; solver_.is_busy();) {
    const auto steps = [&] { return (tape_.capacity - used) / step_words_; };
    if (8 * steps() * step_words_ < tape_.capacity && !segment.launches.empty()) {
      if (tape_.capacity >= most_words_) break;
      make_tape(most_words_);
    }
    segment.launches.push_back(solver_.launch_next(std::max<Index>(1, steps()), true));
    used = most_used(used_);
    if (used > tape_.capacity) return false;
    segment.steps = used / dynamics_.tape_words().step + 1;
  }
  return true;
}

template <class Real>
void ReversePass<Real>::record(Matrix<Real> inputs, Matrix<Real> frames) {
  inputs_ = inputs;
  frames_ = frames;
  segments_.clear();
  end_.reset();
  rewind_to(0);
  do {
    segments_.emplace_back();
    if (segments_.size() > 1) segments_.back().start = solver_.checkpoint();
    while (!record_segment(segments_.back())) {
      if (step_words_ > max_tape_words)
        fail_run(
            "one instant has too many events for the reverse pass to record. Use simulate.sensitivities");
      step_words_ *= 2;
      if (step_words_ > tape_.capacity) make_tape(step_words_);
      rewind_to(segments_.size() - 1);
    }
    thin_checkpoints();
  } while (solver_.is_busy());
  recorded_ = segments_.size() - 1;
  if (recorded_ == 0) return;
  end_ = solver_.checkpoint();
  last_endings_ = {dynamics_.device(), endings_.view().rows, capacity_};
  copy(dynamics_.device(), last_endings_.view(), endings_.view());
}

template <class Real>
Index ReversePass<Real>::count_checkpoints() const {
  return std::ranges::count_if(segments_, [](const Segment& segment) { return segment.start.has_value(); });
}

template <class Real>
void ReversePass<Real>::thin_checkpoints() {
  if (count_checkpoints() <= most_checkpoints_) return;
  bool keeps = false;
  for (Segment& segment : segments_) {
    if (segment.start && !std::exchange(keeps, !keeps)) segment.start.reset();
  }
}

template <class Real>
void ReversePass<Real>::rewind_to(std::size_t segment) {
  std::size_t first = segment;
  while (first > 0 && !segments_[first].start) --first;
  if (first == 0) {
    solver_.start(inputs_);
    solver_.open_window(frames_);
  } else {
    solver_.restore(*segments_[first].start);  // NOLINT(bugprone-unchecked-optional-access): just above
  }
  // The pass is done with the later checkpoints. In their place, each new one halves what is left.
  for (std::size_t later = segment + 1; later < segments_.size(); ++later) segments_[later].start.reset();
  for (std::size_t middle = (first + segment + 1) / 2; first < segment; ++first) {
    if (first == middle && count_checkpoints() < most_checkpoints_) {
      segments_[first].start = solver_.checkpoint();
      middle = (first + segment + 1) / 2;
    }
    replay(first);
  }
}

template <class Real>
void ReversePass<Real>::replay(std::size_t segment) {
  clear_tape();
  for (const Index steps : segments_[segment].launches) solver_.launch_next(steps, false);
}

template <class Real>
void ReversePass<Real>::pull_back(const ReverseSeeds<Real>& seeds, Matrix<double> results) {
  Device& device = dynamics_.device();
  // To record a segment again changes the tallies, the doubts and the endings, so the pass reads copies.
  const typename AdaptiveSolver<Real>::Checkpoint* const end = end_ ? &*end_ : nullptr;
  ReverseLaunch<Real> launch = solver_.reverse_launch(end);
  launch.tape = tape_;
  launch.tape.used = left_.data();
  if (end != nullptr) launch.tape.endings = last_endings_.data();
  launch.seeds = seeds;
  launch.workspace = workspace_.data();
  launch.results = results.data;
  launch.results_stride = results.stride;
  const std::vector<Scheme> schemes = solver_.schemes_used();
  for (auto segment = segments_.size(); segment-- > 0;) {
    if (segment != recorded_) {
      rewind_to(segment);
      replay(recorded_ = segment);
    }
    copy(device, left_.view(), used_.view());
    launch.last = segment == 0;
    for (std::size_t turn = 0; turn == 0 || (schemes.size() > 1 && most_used(left_) >= (launch.last ? 0 : 1));
         ++turn) {
      dynamics_.reporter().check_cancelled();
      dynamics_.launch(schemes[turn % schemes.size()], launch, inputs_.columns, segments_[segment].steps);
      launch.first = false;
    }
  }
  if (end != nullptr) solver_.restore(*end);
}

template class ReversePass<float>;
template class ReversePass<double>;

}  // namespace neurvec::detail

#include <algorithm>
#include <cmath>

#include <neurvec/host/problem/records.hpp>
#include <neurvec/host/problem/schedule.hpp>
#include <neurvec/host/solver/adaptive.hpp>

namespace neurvec::detail {
namespace {

/// A trajectory comes back from the stiff scheme only to one of a higher order.
template <class Real>
Handover<Real> handover_from(Scheme scheme, Scheme first, Real rtol) {
  const SchemeFacts& facts = facts_of(scheme);
  if (facts.stiff && facts_of(first).order <= facts.order) return {};
  const HandoverRule& rule = facts.handover;
  return {.stiffness =
              static_cast<Real>(rtol < 200 * Limits<Real>::epsilon ? rule.near_rounding : rule.stiffness),
          .patience = static_cast<Real>(rule.patience)};
}

/// A tolerance too small for the precision must not round to 0, which stands for the default.
template <class Real>
Real positive(double value) {
  return value > 0 ? std::clamp(static_cast<Real>(value), Limits<Real>::least, Limits<Real>::largest) : 0;
}

/// The steps that the grid and the known jumps force on a trajectory do not count against max_steps.
Index forced_steps(const System& system, const Method& method, double start, double span) {
  if (!system.hybrid()) return 0;
  const double grid = method.adaptive() ? 0 : std::min(std::abs(span) / method.substep(), 1e18);
  return static_cast<Index>(grid) + count_known_jumps(system, start, start + span) +
         (system.records ? system.records->most_actions : 0);
}

}  // namespace

std::vector<Doubt> merged(std::vector<Doubt> doubts, const std::vector<Doubt>& others) {
  doubts.insert(doubts.end(), others.begin(), others.end());
  std::ranges::sort(doubts, {}, [](const Doubt& each) { return std::pair(each.trajectory, -each.level); });
  doubts.erase(std::ranges::unique(doubts, {}, &Doubt::trajectory).begin(), doubts.end());
  return doubts;
}

double work_of(const StepCounts& steps, const Method& method) {
  const Index others = steps.accepted + steps.rejected - steps.stiff;
  return static_cast<double>(others * facts_of(method.first_scheme(Precision::float64)).step_work +
                             steps.stiff * facts_of(stiff_scheme).step_work);
}

KernelKey first_kernel(const Method& method, Precision precision) {
  return {.kind = method.adaptive() ? JobKind::adaptive : JobKind::plain,
          .scheme = method.first_scheme(precision),
          .precision = precision};
}

template <class Real>
AdaptiveSolver<Real>::AdaptiveSolver(const Dynamics& dynamics, const Method& method, double start,
                                     const std::vector<double>& elapsed, Index capacity)
    : dynamics_(dynamics),
      method_(method),
      horizon_(horizon_of(dynamics.system(), start, elapsed, precision_of<Real>)),
      duration_(static_cast<Real>(horizon_.elapsed.back())),
      times_(dynamics.device(), converted<Real>(horizon_.elapsed)),
      workspace_(dynamics.device(), 1, capacity * dynamics.workspace_words()),
      summaries_(dynamics.device(), dynamics.system().summaries(), capacity),
      doubts_(dynamics.device(), dynamics.system().tangents ? 1 : 0, capacity),
      tallies_(dynamics.device(), 1, capacity) {
  dynamics.prepare(first_kernel(method, precision_of<Real>));
  if (horizon_.has_extra_frame)
    extra_frame_ = Buffer<Real>(dynamics.device(), dynamics.system().outputs(), capacity);
  if (!method.state_atols.empty()) {
    std::vector<Real> atols(dynamics.kernel_dimension());
    const int states = dynamics.kernel_dimension() / (1 + dynamics.system().tangent_count());
    for (const StateAtol& given : method.state_atols) {
      for (int i = given.state; i < std::ssize(atols); i += states) atols[i] = positive<Real>(given.atol);
    }
    atols_ = Buffer<Real>(dynamics.device(), atols);
  }
  // A method that was chosen for float64 may finish a run in float32.
  const double rtol =
      std::max(method.rtol, sizeof(Real) == 4 || !method.adaptive() ? least_rtol(precision_of<Real>) : 0);
  job_.adaptive = {
      .times = times_.data(),
      .frames = std::ssize(horizon_.elapsed),
      .control = {.rtol = static_cast<Real>(rtol),
                  .atol = positive<Real>(method.atol),
                  .state_atols = method.state_atols.empty() ? nullptr : atols_.data(),
                  .first_step = positive<Real>(method.substep()),
                  .max_step = positive<Real>(method.max_step),
                  .max_steps = method.max_steps +
                               forced_steps(dynamics.system(), method, horizon_.origin, horizon_.length())},
      .tallies = tallies_.data(),
      .workspace = workspace_.data()};
}

template <class Real>
void AdaptiveSolver<Real>::start(Matrix<Real> inputs) {
  job_.adaptive.initial = inputs.data;
  job_.adaptive.count = inputs.columns;
  job_.adaptive.stride = inputs.stride;
  job_.window = {
      {.strict = method_.strict,
       .start = static_cast<Real>(horizon_.origin),
       .summaries = summaries_.data(),
       .by_trajectory = by_trajectory_,
       .tally_row_length = dynamics_.device().facts().gpu ? inputs.columns : 0},
      static_cast<Real>(horizon_.time_scale),
      {.open_end = {.earliest = static_cast<Real>(horizon_.earliest_end), .steady = horizon_.steady},
       .dosing = {.actions = dynamics_.actions(),
                  .starts = dynamics_.action_starts(),
                  .origin = horizon_.origin,
                  .initial = inputs.data,
                  .stride = inputs.stride},
       .log = log_},
      {.doubts = doubts_.data(), .tape = tape_}};
  totals_ = {.running = inputs.columns};
}

template <class Real>
void AdaptiveSolver<Real>::read_out(Matrix<Real> inputs, double time, Matrix<Real> outputs) {
  horizon_.origin = time;
  start(inputs);
  advance(outputs);
}

template <class Real>
ChunkTallies<Real> AdaptiveSolver<Real>::chunk_at(Tally<Real>* memory) const {
  return {.tallies = Tallies<Real>(memory, job_.window.tally_row_length),
          .count = job_.adaptive.count,
          .end_frame = job_.window.end_frame,
          .duration = duration_};
}

template <class Real>
template <class Visit>
void AdaptiveSolver<Real>::read_tallies(const Visit& visit) const {
  std::vector<Tally<Real>> copy = download(dynamics_.device(), tallies_.first_columns(job_.adaptive.count));
  const ChunkTallies<Real> chunk = chunk_at(copy.data());
  for (Index trajectory = 0; trajectory < chunk.count; ++trajectory) visit(trajectory, chunk);
}

template <class Real>
void AdaptiveSolver<Real>::launch(Status status, Index active, Index steps, bool briefly) {
  dynamics_.reporter().check_cancelled();
  const Scheme first = method_.first_scheme(precision_of<Real>);
  const bool stranded = status == Status::stiff && !dynamics_.can_be_stiff();
  const Scheme scheme = status == Status::stiff && !stranded ? stiff_scheme : first;
  LaunchWindow<Real>& window = job_.window;
  window.takes = status;
  // An explicit scheme's steps never grow long enough to reach a steady state.
  const bool hands_over = method_.scheme == Scheme::automatic || (horizon_.steady && !facts_of(first).stiff);
  window.handover =
      hands_over && !stranded ? handover_from(scheme, first, job_.adaptive.control.rtol) : Handover<Real>{};
  job_.rules =
      Rules<Real>::of(job_.adaptive.control, duration_, window.handover, window.strict, window.time_scale);
  const JobKind kind = method_.adaptive() ? JobKind::adaptive : JobKind::fixed_step;
  window.steps =
      steps > 0 && !briefly ? steps : dynamics_.steps_per_launch({kind, scheme, precision_of<Real>}, active);
  if (briefly) window.steps = std::min(window.steps, steps);
  dynamics_.launch(kind, scheme, job_, active);
  window.first = false;
  totals_ = dynamics_.device().sum_tallies(chunk_at(tallies_.data()));
}

template <class Real>
void AdaptiveSolver<Real>::resume(Status status, Index steps, bool briefly) {
  Device& device = dynamics_.device();
  Buffer<Index> lists;
  if (device.facts().gpu) {
    lists = {device, 2, job_.adaptive.count};
    const Matrix<Index> keys = lists.view().row_range(0, 1);
    device.process(RankByCost<Real>{.keys = keys.data, .chunk = chunk_at(tallies_.data()), .status = status});
    device.group(keys, RankByCost<Real>::unranked + 1, lists.view()[1]);
    job_.window.queue = lists.view()[1];
  }
  launch(status, totals_.waiting(status), steps, briefly);
  job_.window.queue = nullptr;
}

template <class Real>
EventLog<Real> AdaptiveSolver<Real>::keep_log(Index rows) {
  const Logging logging = dynamics_.system().logging.value_or(Logging{});
  const double from = logging.from.value_or(horizon_.origin) - horizon_.origin;
  log_ = {.capacity = rows,
          .from = static_cast<Real>(duration_ < 0 ? -from : from),
          .first_only = logging.first_only};
  log_words_ = Buffer<Real>(dynamics_.device(), tallies_.view().columns,
                            log_.words_per_trajectory(dynamics_.system().outputs()));
  log_.words = log_words_.data();
  return log_;
}

template <class Real>
void AdaptiveSolver<Real>::advance(Matrix<Real> frames) {
  fill_window(frames.data, frames.rows / dynamics_.system().outputs());
  if (horizon_.has_extra_frame && job_.window.end_frame + 1 == job_.adaptive.frames)
    fill_window(extra_frame_.data(), 1);
}

template <class Real>
void AdaptiveSolver<Real>::fill_window(Real* frames, Index count) {
  job_.adaptive.saved = frames;
  job_.window.first_frame = job_.window.end_frame;
  job_.window.end_frame += count;
  // This launch is needed even if none waits for it: it writes the frames of those that have failed.
  launch(Status::running, std::max<Index>(1, job_.adaptive.count - totals_.failed - totals_.stopped));
  while (totals_.stiff + totals_.running > 0) {
    for (const Status status : {Status::stiff, Status::running}) {
      if (totals_.waiting(status) > 0) resume(status);
    }
  }
}

template <class Real>
std::vector<std::vector<double>> AdaptiveSolver<Real>::record_steps(Matrix<Real> inputs, Index most) {
  const Buffer<Real> last(dynamics_.device(), dynamics_.system().outputs(), inputs.stride);
  start(inputs);
  job_.adaptive.saved = last.data();
  job_.window.end_frame = 1;
  std::vector<std::vector<double>> runs(inputs.columns, {0.0});
  for (Index tried = 0; totals_.running > 0; ++tried) {
    if (tried == most) return {};
    launch(Status::running, inputs.columns, 1);
    if (totals_.failed > 0) return {};
    read_tallies([&](Index i, const ChunkTallies<Real>& chunk) {
      if (const double reached = std::abs(chunk.tallies[i].elapsed); reached > runs[i].back())
        runs[i].push_back(reached);
    });
  }
  return runs;
}

template <class Real>
void AdaptiveSolver<Real>::open_window(Matrix<Real> frames) {
  job_.adaptive.saved = frames.data;
  job_.window.end_frame = job_.adaptive.frames;
}

template <class Real>
Index AdaptiveSolver<Real>::launch_next(Index steps, bool briefly) {
  job_.window.first ? launch(Status::running, job_.adaptive.count, steps, briefly)
                    : resume(totals_.running > 0 ? Status::running : Status::stiff, steps, briefly);
  return job_.window.steps;
}

template <class Real>
std::vector<Scheme> AdaptiveSolver<Real>::schemes_used() const {
  const Scheme first = method_.first_scheme(precision_of<Real>);
  return first != stiff_scheme && totals_.steps.stiff > 0 ? std::vector{stiff_scheme, first}
                                                          : std::vector{first};
}

template <class Real>
typename AdaptiveSolver<Real>::Checkpoint AdaptiveSolver<Real>::checkpoint() const {
  const auto copy_of = [&]<class T>(const Buffer<T>& original) {
    Buffer<T> made(dynamics_.device(), original.view().rows, original.view().columns);
    copy(dynamics_.device(), made.view(), original.view());
    return made;
  };
  return {copy_of(workspace_), copy_of(tallies_), copy_of(doubts_), totals_};
}

template <class Real>
void AdaptiveSolver<Real>::restore(const Checkpoint& checkpoint) {
  copy(dynamics_.device(), workspace_.view(), checkpoint.workspace.view());
  copy(dynamics_.device(), tallies_.view(), checkpoint.tallies.view());
  copy(dynamics_.device(), doubts_.view(), checkpoint.doubts.view());
  totals_ = checkpoint.totals;
}

template <class Real>
ReverseLaunch<Real> AdaptiveSolver<Real>::reverse_launch(const Checkpoint* end) const {
  return {.inputs = job_.adaptive.initial,
          .stride = job_.adaptive.stride,
          .tallies = chunk_at((end != nullptr ? end->tallies : tallies_).data()).tallies,
          .doubts = (end != nullptr ? end->doubts : doubts_).data(),
          .start = job_.window.start,
          .direction = job_.rules.direction,
          .time_scale = job_.rules.scale};
}

template <class Real>
std::vector<Failure> AdaptiveSolver<Real>::failures() const {
  if (totals_.failed == 0) return {};
  Device& device = dynamics_.device();
  const ChunkTallies<Real> chunk = chunk_at(tallies_.data());
  const Buffer<Index> marks(device, 1, chunk.count);
  const Buffer<Index> picked(device, 1, totals_.failed);
  const Buffer<Failure> found(device, 1, totals_.failed);
  device.process(MarkFailed<Real>{.marks = marks.data(), .chunk = chunk});
  device.select(marks.view(), picked.data());
  device.process(DescribeFailures<Real>{
      .out = found.view(), .picked = picked.data(), .tallies = chunk.tallies, .start = horizon_.origin});
  return download(device, found.view());
}

template <class Real>
std::vector<Doubt> AdaptiveSolver<Real>::doubts() const {
  std::vector<Doubt> found;
  const Matrix<Real> levels = doubts_.first_columns(job_.adaptive.count);
  if (levels.rows == 0 || moments_of(dynamics_.device(), levels)[0].max == 0) return found;
  const std::vector<Real> copy = download(dynamics_.device(), levels);
  for (Index i = 0; i < levels.columns; ++i) {
    if (copy[i] > 0) found.push_back({.trajectory = i, .level = static_cast<int>(copy[i])});
  }
  return found;
}

template <class Real>
std::vector<Index> AdaptiveSolver<Real>::stopped() const {
  std::vector<Index> found;
  if (totals_.stopped == 0) return found;
  read_tallies([&](Index i, const ChunkTallies<Real>& chunk) {
    if (chunk(i).stopped != 0) found.push_back(i);
  });
  return found;
}

template <class Real>
StepCounts AdaptiveSolver<Real>::steps() const {
  return method_.adaptive() ? totals_.steps : StepCounts{};
}

template <class Real>
std::vector<double> AdaptiveSolver<Real>::work() const {
  std::vector<double> each(job_.adaptive.count);
  read_tallies([&](Index i, const ChunkTallies<Real>& chunk) { each[i] = work_of(chunk(i).steps, method_); });
  return each;
}

template class AdaptiveSolver<float>;
template class AdaptiveSolver<double>;

}  // namespace neurvec::detail

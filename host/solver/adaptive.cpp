#include <algorithm>
#include <cmath>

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
  return static_cast<Index>(grid) + count_known_jumps(system, start, start + span);
}

}  // namespace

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
      start_(start),
      duration_(static_cast<Real>(elapsed.back())),
      times_(dynamics.device(), converted<Real>(elapsed)),
      workspace_(dynamics.device(), 1, capacity * dynamics.workspace_words()),
      summaries_(dynamics.device(), std::ssize(dynamics.system().readout.summaries), capacity),
      device_tallies_(dynamics.device(), 1, capacity) {
  dynamics.prepare(first_kernel(method, precision_of<Real>));
  if (!method.state_atols.empty()) {
    std::vector<Real> atols(dynamics.kernel_dimension());
    for (const StateAtol& given : method.state_atols) atols[given.state] = positive<Real>(given.atol);
    atols_ = Buffer<Real>(dynamics.device(), atols);
  }
  // A method that was chosen for float64 may finish a run in float32.
  const double rtol =
      std::max(method.rtol, sizeof(Real) == 4 || !method.adaptive() ? least_rtol(precision_of<Real>) : 0);
  job_.adaptive = {.times = times_.data(),
                   .frames = std::ssize(elapsed),
                   .control = {.rtol = static_cast<Real>(rtol),
                               .atol = positive<Real>(method.atol),
                               .state_atols = method.state_atols.empty() ? nullptr : atols_.data(),
                               .first_step = positive<Real>(method.substep()),
                               .max_step = positive<Real>(method.max_step),
                               .max_steps = method.max_steps +
                                            forced_steps(dynamics.system(), method, start, elapsed.back())},
                   .tallies = device_tallies_.data(),
                   .workspace = workspace_.data()};
}

template <class Real>
void AdaptiveSolver<Real>::start(Matrix<Real> inputs) {
  job_.adaptive.initial = inputs.data;
  job_.adaptive.count = inputs.columns;
  job_.adaptive.stride = inputs.stride;
  job_.window = {.strict = method_.strict,
                 .start = static_cast<Real>(start_),
                 .summaries = summaries_.data(),
                 .by_trajectory = by_trajectory_};
  tallies_.assign(inputs.columns, {});
}

template <class Real>
void AdaptiveSolver<Real>::read_out(Matrix<Real> inputs, double time, Matrix<Real> outputs) {
  start_ = time;
  start(inputs);
  advance(outputs);
}

template <class Real>
Index AdaptiveSolver<Real>::waiting(Status status) const {
  return std::count_if(tallies_.begin(), tallies_.end(), [&](const Tally<Real>& tally) {
    return tally.status == status && tally.saved < job_.window.end_frame;
  });
}

template <class Real>
void AdaptiveSolver<Real>::launch(Status status, Index active, Index steps) {
  dynamics_.reporter().check_cancelled();
  const Scheme first = method_.first_scheme(precision_of<Real>);
  const bool stranded = status == Status::stiff && !dynamics_.can_be_stiff();
  const Scheme scheme = status == Status::stiff && !stranded ? stiff_scheme : first;
  LaunchWindow<Real>& window = job_.window;
  window.takes = status;
  window.handover = method_.scheme == Scheme::automatic && !stranded
                        ? handover_from(scheme, first, job_.adaptive.control.rtol)
                        : Handover<Real>{};
  job_.rules = Rules<Real>::of(job_.adaptive.control, duration_, window.handover, window.strict);
  const JobKind kind = method_.adaptive() ? JobKind::adaptive : JobKind::fixed_step;
  window.steps = steps > 0 ? steps : dynamics_.steps_per_launch({kind, scheme, precision_of<Real>}, active);
  dynamics_.launch(kind, scheme, job_, active);
  window.first = false;
  download(dynamics_.device(), dense(tallies_.data(), 1, std::ssize(tallies_)),
           device_tallies_.first_columns(std::ssize(tallies_)));
}

template <class Real>
void AdaptiveSolver<Real>::advance(Matrix<Real> frames) {
  job_.adaptive.saved = frames.data;
  job_.window.first_frame = job_.window.end_frame;
  job_.window.end_frame += frames.rows / dynamics_.system().outputs();
  // This launch is needed even if none waits for it: it writes the frames of those that have failed.
  launch(Status::running, std::max<Index>(1, waiting(Status::running)));
  for (bool busy = true; busy;) {
    busy = false;
    for (const Status status : {Status::stiff, Status::running}) {
      const Index count = waiting(status);
      if (count > 0) launch(status, count);
      busy = busy || count > 0;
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
  for (Index tried = 0; waiting(Status::running) > 0; ++tried) {
    if (tried == most) return {};
    launch(Status::running, inputs.columns, 1);
    for (std::size_t i = 0; i < runs.size(); ++i) {
      if (tallies_[i].failed()) return {};
      if (const double reached = std::abs(tallies_[i].elapsed); reached > runs[i].back())
        runs[i].push_back(reached);
    }
  }
  return runs;
}

template <class Real>
std::vector<Failure> AdaptiveSolver<Real>::failures() const {
  std::vector<Failure> found;
  for (Index i = 0; i < std::ssize(tallies_); ++i) {
    if (tallies_[i].failed())
      found.push_back({.trajectory = i, .time = start_ + tallies_[i].elapsed, .cause = tallies_[i].status});
  }
  return found;
}

template <class Real>
std::vector<Index> AdaptiveSolver<Real>::stopped() const {
  std::vector<Index> found;
  for (Index i = 0; i < std::ssize(tallies_); ++i) {
    if (tallies_[i].status == Status::finished && std::abs(tallies_[i].elapsed) < std::abs(duration_)) found.push_back(i);
  }
  return found;
}

template <class Real>
StepCounts AdaptiveSolver<Real>::steps() const {
  StepCounts counts;
  if (!method_.adaptive()) return counts;
  for (const Tally<Real>& tally : tallies_) {
    counts.add({.accepted = tally.accepted,
                .rejected = tally.rejected,
                .stiff = tally.stiff_steps,
                .stiff_trajectories = tally.stiff_steps > 0 ? 1 : 0,
                .idle = tally.idle});
  }
  return counts;
}

template <class Real>
std::vector<double> AdaptiveSolver<Real>::work() const {
  std::vector<double> each;
  each.reserve(tallies_.size());
  for (const Tally<Real>& tally : tallies_)
    each.push_back(
        StepCounts{.accepted = tally.accepted, .rejected = tally.rejected, .stiff = tally.stiff_steps}.work(
            method_));
  return each;
}

template <class Real>
ValueRange AdaptiveSolver<Real>::step_range() const {
  ValueRange range;
  for (Index i = 0; i < std::ssize(tallies_); ++i) {
    if (tallies_[i].failed()) continue;
    const auto tried = static_cast<double>(tallies_[i].accepted + tallies_[i].rejected);
    if (tried < range.lowest.value) range.lowest = {tried, i};
    if (tried > range.highest.value) range.highest = {tried, i};
  }
  return range;
}

template class AdaptiveSolver<float>;
template class AdaptiveSolver<double>;

}  // namespace neurvec::detail

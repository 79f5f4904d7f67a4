#include <neurvec/host/solver/log_reader.hpp>

#include <algorithm>

#include <neurvec/host/problem/records.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail {
namespace {

/// The numbers that come to the host at a time, unless one trajectory has more.
constexpr Index log_block_words = Index{1} << 22;
/// Room for more events than this would mostly stay empty.
constexpr Index usual_most_events = 4096;

}  // namespace

template <class Real>
LogReader<Real>::LogReader(const Dynamics& dynamics, const Method& method, const Timeline& timeline,
                           Index capacity, AdaptiveSolver<Real>& solver)
    : dynamics_(dynamics), method_(method), start_(timeline.start) {
  for (Index frame = std::max<Index>(0, timeline.frames() - 2); frame < timeline.frames(); ++frame)
    last_frames_.push_back(timeline.elapsed(frame));
  const System& system = dynamics.system();
  Index wanted = system.records ? system.records->most_observations : 0;
  if (system.logging)
    wanted += system.logging->first_only ? std::ssize(system.equations.events) : usual_most_events;
  const DeviceFacts& facts = dynamics.device().facts();
  const Index room = facts.gpu ? facts.most_chunk_bytes / Index{4 * sizeof(Real)} : log_block_words;
  log_ = solver.keep_log(std::min(wanted, std::max<Index>(1, room / (capacity * row_words()))));
}

template <class Real>
std::vector<Real> LogReader<Real>::fetch(const EventLog<Real>& log, Index first, Index count,
                                         Index rows) const {
  const Matrix<Real> all =
      dense(log.words, first + count, log.words_per_trajectory(dynamics_.system().outputs()));
  return download(dynamics_.device(), all.row_range(first, count).column_range(0, 1 + rows * row_words()));
}

template <class Real>
std::vector<Real> LogReader<Real>::solve_again(Matrix<Real> inputs, Index rows) const {
  Device& device = dynamics_.device();
  const Buffer<Real> own(device, inputs.rows, inputs.columns);
  copy(device, own.view(), inputs);
  const Buffer<Real> frames(device, std::ssize(last_frames_) * dynamics_.system().outputs(), inputs.columns);
  AdaptiveSolver<Real> solver(dynamics_, method_, start_, last_frames_, inputs.columns);
  const EventLog<Real> log = solver.keep_log(rows);
  solver.start(own.view());
  solver.advance(frames.view());
  return fetch(log, 0, inputs.columns, rows);
}

template <class Real>
void LogReader<Real>::read(Matrix<Real> inputs, const LogVisitor& visit) const {
  const std::vector<Real> counts = fetch(log_, 0, inputs.columns, 0);
  if (std::ranges::max(counts) >= 1 / Limits<Real>::epsilon)
    fail_run(
        "a trajectory has more events than float32 can count. Set precision to float64, or shorten the run");
  std::vector<double> rows;
  for (Index first = 0, end = 0; first < inputs.columns; first = end) {
    Index most = 0;
    for (; end < inputs.columns; ++end) {
      const Index wider = std::max(most, static_cast<Index>(counts[end]));
      if (end > first && (end + 1 - first) * wider * row_words() > log_block_words) break;
      most = wider;
    }
    const std::vector<Real> words = most <= log_.capacity
                                        ? fetch(log_, first, end - first, most)
                                        : solve_again(inputs.column_range(first, end - first), most);
    for (Index column = first; column < end; ++column) {
      const Real* const own = words.data() + (column - first) * (1 + most * row_words());
      if (own[0] != counts[column])
        fail_run("a trajectory had other events when it was solved again. Please report this");
      rows.assign(own + 1, own + 1 + static_cast<Index>(own[0]) * row_words());
      visit(column, rows);
    }
  }
}

template class LogReader<float>;
template class LogReader<double>;

}  // namespace neurvec::detail

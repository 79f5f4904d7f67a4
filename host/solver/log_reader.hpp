// Brings the rows that a chunk has logged to the host: its events and its observations.
#pragma once

#include <functional>
#include <span>

#include <neurvec/host/solver/adaptive.hpp>
#include <neurvec/host/solver/timeline.hpp>

namespace neurvec::detail {

/// Gets a column of the chunk, and its rows as an EventLog has them. The columns come in order.
using LogVisitor = std::function<void(Index column, std::span<const double> rows)>;

/// Nothing tells beforehand how many rows a trajectory will have. So each gets an equal share of the room,
/// and those that had more are solved again, a few at a time. Their steps are the same.
template <class Real>
class LogReader {
 public:
  /// Makes `solver`, which is for the same run and `capacity` trajectories, keep a log.
  LogReader(const Dynamics& dynamics, const Method& method, const Timeline& timeline, Index capacity,
            AdaptiveSolver<Real>& solver);

  /// Once the solver has taken these inputs to their end.
  void read(Matrix<Real> inputs, const LogVisitor& visit) const;

 private:
  Index row_words() const { return EventLog<Real>::leading_columns + dynamics_.system().outputs(); }
  /// Some trajectories of a log, each with its count and that many rows.
  std::vector<Real> fetch(const EventLog<Real>& log, Index first, Index count, Index rows) const;
  std::vector<Real> solve_again(Matrix<Real> inputs, Index rows) const;

  const Dynamics& dynamics_;
  Method method_;
  double start_;
  /// The frames that decide where the run ends.
  std::vector<double> last_frames_;
  EventLog<Real> log_;
};

}  // namespace neurvec::detail

// What the host wants to know of an adaptive launch's tallies, worked out where they lie. It is written once
// for both back ends.
#pragma once

#include <neurvec/host/backend/outcome.hpp>
#include <neurvec/kernels/adaptive/tallies.hpp>
#include <neurvec/kernels/matrix.hpp>

namespace neurvec::detail {

/// Adding these is exact, and so gives the same in any order.
struct TallyTotals {
  /// Those with each status that have frames of the window still to save.
  Index running = 0;
  Index stiff = 0;
  Index failed = 0;
  /// By an event, short of the end.
  Index stopped = 0;
  StepCounts steps = {};
  /// The steps that those which have not failed have tried.
  ValueRange tried = {};

  Index waiting(Status status) const { return status == Status::stiff ? stiff : running; }

  NEURVEC_HD void add(const TallyTotals& other) {
    running += other.running;
    stiff += other.stiff;
    failed += other.failed;
    stopped += other.stopped;
    steps.add(other.steps);
    tried.merge(other.tried);
  }
};

template <class Real>
struct ChunkTallies {
  Tallies<Real> tallies;
  Index count;
  /// Of the window, and of the run.
  Index end_frame;
  Real duration;

  NEURVEC_HD bool waits(Index trajectory, Status status) const {
    return tallies[trajectory].status == status && tallies[trajectory].saved < end_frame;
  }

  /// That of one trajectory.
  NEURVEC_HD TallyTotals operator()(Index trajectory) const {
    const TallyFields<Real> tally = tallies[trajectory];
    const Extreme tried = {.value = static_cast<double>(tally.tried()), .trajectory = trajectory};
    const bool early = neurvec::fabs(tally.elapsed) < neurvec::fabs(duration);
    return {.running = waits(trajectory, Status::running) ? 1 : 0,
            .stiff = waits(trajectory, Status::stiff) ? 1 : 0,
            .failed = tally.failed() ? 1 : 0,
            .stopped = tally.status == Status::finished && early ? 1 : 0,
            .steps = {.accepted = tally.accepted,
                      .rejected = tally.rejected,
                      .stiff = tally.stiff_steps,
                      .stiff_trajectories = tally.stiff_steps > 0 ? 1 : 0,
                      .idle = tally.idle},
            .tried = tally.failed() ? ValueRange{} : ValueRange{.lowest = tried, .highest = tried}};
  }
};

/// Gives the trajectories that wait with `status` a key by the steps that they would need for the rest of the
/// run, at their mean step so far. The costliest come first, and a key spans a factor of 2. All others get
/// `unranked`.
template <class Real>
struct RankByCost {
  static constexpr Index unranked = 31;
  Index* keys;
  ChunkTallies<Real> chunk;
  Status status;

  NEURVEC_HD Extent extent() const { return {1, chunk.count}; }
  NEURVEC_HD void operator()(Index /*row*/, Index column) const {
    const TallyFields<Real> tally = chunk.tallies[column];
    const auto steps = static_cast<float>(Real(tally.tried()) * (chunk.duration / tally.elapsed - 1));
    const auto doublings = static_cast<Index>(bit_cast<unsigned>(steps >= 1 ? steps : 1) >> 23U) - 127;
    keys[column] = chunk.waits(column, status) ? unranked - 1 - smaller(doublings, unranked - 1) : unranked;
  }
};

template <class Real>
struct MarkFailed {
  Index* marks;
  ChunkTallies<Real> chunk;

  NEURVEC_HD Extent extent() const { return {1, chunk.count}; }
  NEURVEC_HD void operator()(Index /*row*/, Index column) const {
    marks[column] = chunk.tallies[column].failed() ? 1 : 0;
  }
};

template <class Real>
struct DescribeFailures {
  Matrix<Failure> out;
  const Index* picked;
  Tallies<Real> tallies;
  double start;

  NEURVEC_HD Extent extent() const { return extent_of(out); }
  NEURVEC_HD void operator()(Index row, Index column) const {
    const TallyFields<Real> tally = tallies[picked[column]];
    out[row][column] = {.trajectory = picked[column], .time = start + tally.elapsed, .cause = tally.status};
  }
};

}  // namespace neurvec::detail

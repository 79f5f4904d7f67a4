// Keeps the lanes of a walker filled: when a trajectory leaves, the next one takes its lane.
#pragma once

#include <neurvec/kernels/adaptive/walker.hpp>

namespace neurvec::detail {

template <class Scheme, class System, class V>
class AdaptiveLanes {
 public:
  using Real = RealOf<V>;

  NEURVEC_HD AdaptiveLanes(const System& system, const AdaptiveEnsemble<Real>& ensemble, const Leg<Real>& leg)
      : ensemble_(ensemble),
        leg_(leg),
        walker_(system, {ensemble.control, ensemble.times[ensemble.frames - 1], leg.handover}, leg) {
    if (leg_.end_frame == 0) leg_.end_frame = ensemble.frames;
  }

  /// One flat loop, so that on a GPU no thread waits for its warp before it takes its next trajectory.
  NEURVEC_HD void run(const Share& share) {
    if (leg_.first) begin_all(share);
    next_ = share.first;
    Index rounds = 0;
    for (LaneMask vacant = all_lanes;; ++rounds) {
      if (vacant != 0 && !fill(vacant, share)) break;
      walker_.try_step(busy_);
      const LaneMask due = M::lanes_less(walker_.driver.error, V(1)) & ~saves_later() & busy_;
      vacant = due != 0 ? save(due) : 0;
      accepted_ += walker_.driver.if_accepted(V(1), V(0));
      tried_ += V(1);
      walker_.conclude();
      const LaneMask leaving = (walker_.stopping() | ~M::lanes_less(tried_, allowed_)) & busy_;
      if (leaving != 0) vacant |= dismiss(leaving);
    }
    if (width > 1 && rounds > 0) ensemble_.tallies[trajectory_[0]].idle += rounds * width - useful_;
  }

 private:
  using M = Math<V>;
  using Walk = Walker<Scheme, System, V>;
  using Record = typename Walk::Record;
  static constexpr int outputs = Walk::outputs;
  static constexpr int width = M::width;
  static constexpr LaneMask all_lanes = ~LaneMask{0} >> (64 - width);

  static NEURVEC_HD int take_lowest(LaneMask& lanes) {
    int lane = 0;
#if !defined(__CUDACC__)
    lane = __builtin_ctzll(lanes);
#endif
    lanes &= lanes - 1;
    return lane;
  }

  NEURVEC_HD Column<const Real> inputs(Index trajectory) const {
    return {ensemble_.initial + trajectory, ensemble_.stride};
  }
  NEURVEC_HD Record& record(Index trajectory) const {
    return reinterpret_cast<Record*>(ensemble_.workspace)[trajectory];
  }
  NEURVEC_HD Column<Real> frame(Index index, Index trajectory) const {
    Real* const block = ensemble_.saved + (index - leg_.first_frame) * outputs * ensemble_.stride;
    if (width > 1 && leg_.by_trajectory) return {block + trajectory * outputs, 1};
    return {block + trajectory, ensemble_.stride};
  }
  NEURVEC_HD LaneMask saves_later() const { return M::lanes_less(walker_.horizon(), next_save_); }
  /// The last frame is the state at the end, and needs no interpolant.
  NEURVEC_HD Real save_time(Index index) const {
    return index + 1 < ensemble_.frames ? neurvec::fabs(ensemble_.times[index]) : Limits<Real>::largest;
  }

  /// Starting takes two evaluations, so whole packs start together, ahead of the lanes' need.
  NEURVEC_SELDOM void begin_all(const Share& share) {
    for (Index first = share.first; first < share.end; first += width * share.stride) {
      for (int lane = 0; lane < width; ++lane) {
        const Index trajectory = smaller(first + lane * share.stride, share.end - 1);
        walker_.load_parameters(lane, inputs(trajectory));
        walker_.load_states(lane, inputs(trajectory));
      }
      walker_.begin();
      walker_.take_stock();
      for (int lane = 0; lane < width && first + lane * share.stride < share.end; ++lane) {
        const Index trajectory = first + lane * share.stride;
        const Status status = walker_.first_status(lane);
        walker_.store(lane, record(trajectory));
        ensemble_.tallies[trajectory] = {.status = status == Status::running ? leg_.takes : status};
        hand_in(lane, trajectory);
      }
    }
  }

  NEURVEC_HD void hand_in(int lane, Index trajectory) const {
    walker_.hand_in(lane, trajectory, ensemble_.stride, ensemble_.tallies[trajectory].failed(),
                    record(trajectory));
    save_without_stepping(trajectory);
  }

  /// The frames at the very start, at the end, and after a failure.
  NEURVEC_SELDOM void save_without_stepping(Index trajectory) const {
    Tally<Real>& tally = ensemble_.tallies[trajectory];
    for (; tally.saved < leg_.end_frame; ++tally.saved) {
      const bool known = tally.status == Status::finished || ensemble_.times[tally.saved] == 0;
      if (!known && !tally.failed()) return;
      const Column<Real> values = frame(tally.saved, trajectory);
      for (int i = 0; i < outputs; ++i)
        values[i] = known ? Walk::output(record(trajectory), i) : Limits<Real>::not_a_number();
    }
  }

  NEURVEC_HD void admit(int lane, Index trajectory) {
    const Tally<Real>& tally = ensemble_.tallies[trajectory];
    const Index left = ensemble_.control.max_steps - tally.accepted - tally.rejected;
    walker_.load(lane, record(trajectory));
    walker_.load_parameters(lane, inputs(trajectory));
    M::set_lane(next_save_, lane, save_time(tally.saved));
    M::set_lane(accepted_, lane, 0);
    M::set_lane(tried_, lane, 0);
    M::set_lane(allowed_, lane,
                Real(smaller(smaller(left, max_leg_steps), leg_.steps > 0 ? leg_.steps : left)));
    trajectory_[lane] = trajectory;
  }

  /// Whether any lane has work. One that finds none goes on stepping, unheeded, from a copy of another's
  /// start.
  NEURVEC_SELDOM bool fill(LaneMask vacant, const Share& share) {
    const bool untouched = next_ == share.first;
    for (; next_ < share.end && vacant != 0; next_ += share.stride) {
      const Tally<Real>& tally = ensemble_.tallies[next_];
      if (tally.status >= Status::finished) save_without_stepping(next_);
      if (tally.status != leg_.takes || tally.saved == leg_.end_frame) continue;
      const int lane = take_lowest(vacant);
      admit(lane, next_);
      busy_ |= LaneMask{1} << lane;
    }
    if (busy_ == 0) return false;
    while (untouched && vacant != 0) admit(take_lowest(vacant), trajectory_[0]);
    walker_.bind();
    return true;
  }

  /// Puts a lane's trajectory away, as it stands.
  NEURVEC_HD Tally<Real>& release(int lane) {
    Tally<Real>& tally = ensemble_.tallies[trajectory_[lane]];
    const auto accepted = Index(M::lane(accepted_, lane));
    const auto tried = Index(M::lane(tried_, lane));
    tally.accepted += accepted;
    tally.rejected += tried - accepted;
    if constexpr (Rosenbrock<Scheme>) tally.stiff_steps += accepted;
    tally.elapsed = walker_.rules().direction * M::lane(walker_.driver.course.elapsed, lane);
    useful_ += tried;
    walker_.store(lane, record(trajectory_[lane]));
    busy_ &= ~(LaneMask{1} << lane);
    return tally;
  }

  /// Writes every frame that falls within the step. A lane whose window fills up leaves before the step is
  /// kept, and takes the same step again in a later launch. Returns those lanes.
  NEURVEC_SELDOM LaneMask save(LaneMask due) {
    walker_.prepare_frames();
    LaneMask full = 0;
    while (due != 0) {
      walker_.frame_at(next_save_, between_);
      for (LaneMask lanes = due; lanes != 0;) {
        const int lane = take_lowest(lanes);
        Index& saved = ensemble_.tallies[trajectory_[lane]].saved;
        const Column<Real> values = frame(saved, trajectory_[lane]);
        NEURVEC_UNROLL(outputs)
        for (int i = 0; i < outputs; ++i) values[i] = M::lane(between_[i], lane);
        const Real next = save_time(++saved);
        M::set_lane(next_save_, lane, next);
        // Lane by lane: reading the whole pack back would wait for every store above.
        if (M::lane(walker_.horizon(), lane) < next || saved == leg_.end_frame) due &= ~(LaneMask{1} << lane);
        if (saved < leg_.end_frame) continue;
        release(lane);
        full |= LaneMask{1} << lane;
      }
    }
    return full;
  }

  /// Returns the lanes that are vacant now.
  NEURVEC_SELDOM LaneMask dismiss(LaneMask leaving) {
    V& evidence = walker_.driver.course.evidence;
    walker_.take_stock();
    for (LaneMask lanes = leaving; lanes != 0;) {
      const int lane = take_lowest(lanes);
      Status status = walker_.status(lane);
      const bool handed_over = M::lane(evidence, lane) > leg_.handover.patience;
      if (handed_over) M::set_lane(evidence, lane, 0);
      Tally<Real>& tally = release(lane);
      if (status == Status::running && tally.accepted + tally.rejected >= ensemble_.control.max_steps)
        status = Status::out_of_steps;
      if (status != Status::running) {
        tally.status = status;
        hand_in(lane, trajectory_[lane]);
      } else if (handed_over) {
        tally.status = leg_.takes == Status::running ? Status::stiff : Status::running;
      } else if (leg_.steps == 0) {
        admit(lane, trajectory_[lane]);  // only its counts were full
        busy_ |= LaneMask{1} << lane;
      }
    }
    return leaving & ~busy_;
  }

  AdaptiveEnsemble<Real> ensemble_;
  Leg<Real> leg_;
  Walk walker_;
  Vec<V, outputs> between_;
  V next_save_;
  /// Steps since each lane took up its trajectory, and how many it may try.
  V accepted_;
  V tried_;
  V allowed_;
  Vec<Index, width> trajectory_;
  LaneMask busy_ = 0;
  Index next_ = 0;
  Index useful_ = 0;
};

}  // namespace neurvec::detail

// Keeps an integrator's lanes filled: when a trajectory finishes, the next one takes its lane.
#pragma once

#include <neurvec/kernels/adaptive/integrator.hpp>

namespace neurvec::detail {

template <class Scheme, class System, class V>
class AdaptiveLanes {
 public:
  using Real = RealOf<V>;

  NEURVEC_HD AdaptiveLanes(const System& system, const AdaptiveEnsemble<Real>& ensemble,
                           const LaunchWindow<Real>& window)
      : ensemble_(ensemble),
        window_(window),
        integrator_(system, {ensemble.control, ensemble.times[ensemble.frames - 1], window.handover},
                    window) {
    if (window_.end_frame == 0) window_.end_frame = ensemble.frames;
  }

  /// One flat loop, so that on a GPU no thread waits for its warp before it takes its next trajectory.
  NEURVEC_HD void run(const Share& share) {
    if (window_.first) begin_all(share);
    next_ = share.first;
    Index rounds = 0;
    for (LaneMask vacant = all_lanes;; ++rounds) {
      if (vacant != 0 && !fill(vacant, share)) break;
      integrator_.try_step(busy_);
      const LaneMask due = M::lanes_less(integrator_.driver.error, V(1)) & ~saves_later() & busy_;
      vacant = due != 0 ? save(due) : 0;
      accepted_ += integrator_.driver.if_accepted(V(1), V(0));
      tried_ += V(1);
      integrator_.conclude();
      const LaneMask leaving = (integrator_.stopping() | ~M::lanes_less(tried_, allowed_)) & busy_;
      if (leaving != 0) vacant |= retire(leaving);
    }
    if (width > 1 && rounds > 0) ensemble_.tallies[trajectory_[0]].idle += rounds * width - useful_;
  }

 private:
  using M = Math<V>;
  using Core = Integrator<Scheme, System, V>;
  using Record = typename Core::Record;
  static constexpr int outputs = Core::outputs;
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
    Real* const block = ensemble_.saved + (index - window_.first_frame) * outputs * ensemble_.stride;
    if (width > 1 && window_.by_trajectory) return {block + trajectory * outputs, 1};
    return {block + trajectory, ensemble_.stride};
  }
  NEURVEC_HD LaneMask saves_later() const { return M::lanes_less(integrator_.horizon(), next_save_); }
  /// The last frame is the state at the end, and needs no interpolant.
  NEURVEC_HD Real save_time(Index index) const {
    return index + 1 < ensemble_.frames ? neurvec::fabs(ensemble_.times[index]) : Limits<Real>::largest;
  }

  /// Initialising takes two evaluations of f, so it is done for whole packs, before any lane needs a
  /// trajectory.
  NEURVEC_SELDOM void begin_all(const Share& share) {
    for (Index first = share.first; first < share.end; first += width * share.stride) {
      for (int lane = 0; lane < width; ++lane) {
        const Index trajectory = smaller(first + lane * share.stride, share.end - 1);
        integrator_.load_parameters(lane, inputs(trajectory));
        integrator_.load_states(lane, inputs(trajectory));
      }
      integrator_.begin();
      integrator_.evaluate_outputs();
      for (int lane = 0; lane < width && first + lane * share.stride < share.end; ++lane) {
        const Index trajectory = first + lane * share.stride;
        const Status status = integrator_.first_status(lane);
        integrator_.store(lane, record(trajectory));
        ensemble_.tallies[trajectory] = {.status = status == Status::running ? window_.takes : status};
        store_outputs(lane, trajectory);
      }
    }
  }

  NEURVEC_HD void store_outputs(int lane, Index trajectory) const {
    integrator_.store_outputs(lane, trajectory, ensemble_.stride, ensemble_.tallies[trajectory].failed(),
                              record(trajectory));
    save_without_stepping(trajectory);
  }

  /// The frames at the very start, at the end, and after a failure.
  NEURVEC_SELDOM void save_without_stepping(Index trajectory) const {
    Tally<Real>& tally = ensemble_.tallies[trajectory];
    for (; tally.saved < window_.end_frame; ++tally.saved) {
      const bool known = tally.status == Status::finished || ensemble_.times[tally.saved] == 0;
      if (!known && !tally.failed()) return;
      const Column<Real> values = frame(tally.saved, trajectory);
      for (int i = 0; i < outputs; ++i)
        values[i] = known ? Core::output(record(trajectory), i) : Limits<Real>::not_a_number();
    }
  }

  NEURVEC_HD void admit(int lane, Index trajectory) {
    const Tally<Real>& tally = ensemble_.tallies[trajectory];
    const Index left = ensemble_.control.max_steps - tally.accepted - tally.rejected;
    integrator_.load(lane, record(trajectory));
    integrator_.load_parameters(lane, inputs(trajectory));
    M::set_lane(next_save_, lane, save_time(tally.saved));
    M::set_lane(accepted_, lane, 0);
    M::set_lane(tried_, lane, 0);
    M::set_lane(allowed_, lane,
                Real(smaller(smaller(left, max_window_steps), window_.steps > 0 ? window_.steps : left)));
    trajectory_[lane] = trajectory;
  }

  /// Gives each vacant lane the next trajectory that waits, and returns whether any lane has work. A lane
  /// that gets none steps a copy of another's state, and its results are ignored.
  NEURVEC_SELDOM bool fill(LaneMask vacant, const Share& share) {
    const bool untouched = next_ == share.first;
    for (; next_ < share.end && vacant != 0; next_ += share.stride) {
      const Tally<Real>& tally = ensemble_.tallies[next_];
      if (tally.status >= Status::finished) save_without_stepping(next_);
      if (tally.status != window_.takes || tally.saved == window_.end_frame) continue;
      const int lane = take_lowest(vacant);
      admit(lane, next_);
      busy_ |= LaneMask{1} << lane;
    }
    if (busy_ == 0) return false;
    while (untouched && vacant != 0) admit(take_lowest(vacant), trajectory_[0]);
    integrator_.bind();
    return true;
  }

  /// Stores a lane's trajectory and its step counts, and frees the lane.
  NEURVEC_HD Tally<Real>& release(int lane) {
    Tally<Real>& tally = ensemble_.tallies[trajectory_[lane]];
    const auto accepted = Index(M::lane(accepted_, lane));
    const auto tried = Index(M::lane(tried_, lane));
    tally.accepted += accepted;
    tally.rejected += tried - accepted;
    if constexpr (Rosenbrock<Scheme>) tally.stiff_steps += accepted;
    tally.elapsed = integrator_.rules().direction * M::lane(integrator_.driver.state.elapsed, lane);
    useful_ += tried;
    integrator_.store(lane, record(trajectory_[lane]));
    busy_ &= ~(LaneMask{1} << lane);
    return tally;
  }

  /// Writes every frame that falls within the step. A lane whose window fills up leaves before the step is
  /// kept, and takes the same step again in a later launch. Returns those lanes.
  NEURVEC_SELDOM LaneMask save(LaneMask due) {
    integrator_.prepare_frames();
    LaneMask full = 0;
    while (due != 0) {
      integrator_.frame_at(next_save_, between_);
      for (LaneMask lanes = due; lanes != 0;) {
        const int lane = take_lowest(lanes);
        Index& saved = ensemble_.tallies[trajectory_[lane]].saved;
        const Column<Real> values = frame(saved, trajectory_[lane]);
        NEURVEC_UNROLL(outputs)
        for (int i = 0; i < outputs; ++i) values[i] = M::lane(between_[i], lane);
        const Real next = save_time(++saved);
        M::set_lane(next_save_, lane, next);
        // Lane by lane: reading the whole pack back would wait for every store above.
        if (M::lane(integrator_.horizon(), lane) < next || saved == window_.end_frame)
          due &= ~(LaneMask{1} << lane);
        if (saved < window_.end_frame) continue;
        release(lane);
        full |= LaneMask{1} << lane;
      }
    }
    return full;
  }

  /// Ends, hands over or suspends the trajectories of these lanes. Returns the lanes that are vacant now.
  NEURVEC_SELDOM LaneMask retire(LaneMask leaving) {
    V& stiffness_votes = integrator_.driver.state.stiffness_votes;
    integrator_.evaluate_outputs();
    for (LaneMask lanes = leaving; lanes != 0;) {
      const int lane = take_lowest(lanes);
      Status status = integrator_.status(lane);
      const bool handed_over = M::lane(stiffness_votes, lane) > window_.handover.patience;
      if (handed_over) M::set_lane(stiffness_votes, lane, 0);
      Tally<Real>& tally = release(lane);
      if (status == Status::running && tally.accepted + tally.rejected >= ensemble_.control.max_steps)
        status = Status::out_of_steps;
      if (status != Status::running) {
        tally.status = status;
        store_outputs(lane, trajectory_[lane]);
      } else if (handed_over) {
        tally.status = window_.takes == Status::running ? Status::stiff : Status::running;
      } else if (window_.steps == 0) {
        admit(lane, trajectory_[lane]);  // only its counts were full
        busy_ |= LaneMask{1} << lane;
      }
    }
    return leaving & ~busy_;
  }

  AdaptiveEnsemble<Real> ensemble_;
  LaunchWindow<Real> window_;
  Core integrator_;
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

// Keeps an integrator's lanes filled: when a trajectory finishes, the next one takes its lane.
#pragma once

#include <neurvec/kernels/adaptive/integrator.hpp>
#include <neurvec/kernels/team.hpp>

namespace neurvec::detail {

/// Works through `share` with a team of AdaptiveLanes. It is one flat loop, so that on a GPU no thread waits
/// for its warp before it takes its next trajectory.
template <class Team>
NEURVEC_HD void run_adaptive(Team& team, Share share) {
  team.first().begin_all(share);
  const bool votes = team.first().hands_over();
  for (Packs busy = team.all();
       (busy = team.where(busy, [&](auto& pack) { return pack.refill(share); })) != 0;) {
    team.run(Phase::attempt, busy);
    team.each(busy, [](auto& pack) { pack.review(); });
    team.run(Phase::judge, busy);
    if (Packs due = team.where(busy, [](auto& pack) { return pack.has_frames(); }); due != 0) {
      team.run(Phase::prepare, team.where(due, [](auto& pack) { return pack.claim_preparation(); }));
      do {
        team.run(Phase::interpolate, due);
        due = team.where(due, [](auto& pack) { return pack.save(); });
      } while (due != 0);
    }
    team.each(busy, [](auto& pack) { pack.settle(); });
    if (votes) team.run(Phase::vote, busy);
    team.run(Phase::conclude, busy);
    team.each(busy, [](auto& pack) { pack.follow_up(); });
  }
}

template <class V, class Real>
NEURVEC_HD Rules<V> rules_of(const AdaptiveEnsemble<Real>& ensemble, const LaunchWindow<Real>& window) {
  return Rules<V>::of(ensemble.control, ensemble.times[ensemble.frames - 1], window.handover, window.strict);
}

template <class Scheme, class System, class V>
class AdaptiveLanes {
 public:
  using Real = RealOf<V>;

  NEURVEC_HD AdaptiveLanes(const System& system, const AdaptiveEnsemble<Real>& ensemble,
                           const LaunchWindow<Real>& window)
      : AdaptiveLanes(system, ensemble, window, rules_of<V>(ensemble, window)) {}
  NEURVEC_HD AdaptiveLanes(const System& system, const AdaptiveEnsemble<Real>& ensemble,
                           const LaunchWindow<Real>& window, const Rules<V>& rules)
      : ensemble_(ensemble), window_(window), integrator_(system, rules, window) {
    if (window_.end_frame == 0) window_.end_frame = ensemble.frames;
  }

  NEURVEC_HD void run(const Share& share) {
    Solo<AdaptiveLanes> team{*this};
    run_adaptive(team, share);
  }

  // The rest is for `run_adaptive`.

  NEURVEC_HD void run(Phase phase) {
    if (phase == Phase::attempt) integrator_.attempt();
    if (phase == Phase::judge) integrator_.judge();
    if (phase == Phase::prepare) integrator_.prepare();
    if (phase == Phase::interpolate) integrator_.frame_at(next_save_, between_);
    if (phase == Phase::vote) integrator_.driver.vote(integrator_.rules());
    if (phase == Phase::conclude) {
      accepted_ += integrator_.driver.if_accepted(V(1), V(0));
      tried_ += V(1);
      integrator_.conclude();
    }
  }

  NEURVEC_HD bool hands_over() const { return window_.handover.stiffness > 0; }

  NEURVEC_HD void begin_all(const Share& share) {
    if (window_.first) initialise(share);
  }

  /// Takes trajectories from the front of `waiting`, and returns whether any lane has work.
  NEURVEC_HD bool refill(Share& waiting) { return vacant_ == 0 || fill(waiting); }

  NEURVEC_HD void review() { integrator_.review(busy_); }

  /// Whether a frame falls within the step.
  NEURVEC_HD bool has_frames() {
    integrator_.locate_end();
    due_ = M::lanes_less(integrator_.driver.error, V(1)) & ~M::lanes_less(integrator_.horizon(), next_save_) &
           busy_;
    return due_ != 0;
  }
  NEURVEC_HD bool claim_preparation() { return integrator_.claim_preparation(); }

  /// Writes the frame that each due lane has just interpolated, and returns whether another falls within the
  /// step. A lane whose window fills up leaves before the step is kept, and takes the same step again in a
  /// later launch.
  NEURVEC_SELDOM bool save() {
    for (LaneMask lanes = due_; lanes != 0;) {
      const int lane = take_lowest(lanes);
      Index& saved = ensemble_.tallies[trajectory_[lane]].saved;
      const Column<Real> values = frame(saved, trajectory_[lane]);
      NEURVEC_SIZED_LOOP(outputs)
      for (int i = 0, n = between_.size(); i < n; ++i) values[i] = M::lane(between_[i], lane);
      const Real next = save_time(++saved);
      M::set_lane(next_save_, lane, next);
      // Lane by lane: reading the whole pack back would wait for every store above.
      if (M::lane(integrator_.horizon(), lane) < next || saved == window_.end_frame)
        due_ &= ~(LaneMask{1} << lane);
      if (saved < window_.end_frame) continue;
      release(lane);
      vacant_ |= LaneMask{1} << lane;
    }
    return due_ != 0;
  }

  NEURVEC_HD void settle() { integrator_.settle(); }

  NEURVEC_HD void follow_up() {
    integrator_.follow_up();
    idle_ += width;
    const LaneMask leaving = (integrator_.stopping() | ~M::lanes_less(tried_, allowed_)) & busy_;
    if (leaving != 0) retire(leaving);
  }

 private:
  using M = Math<V>;
  using Core = Integrator<Scheme, System, V>;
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
  NEURVEC_HD Real* record(Index trajectory) const {
    return ensemble_.workspace + trajectory * integrator_.record_words();
  }
  NEURVEC_HD Column<Real> frame(Index index, Index trajectory) const {
    Real* const block = ensemble_.saved + (index - window_.first_frame) * between_.size() * ensemble_.stride;
    if (width > 1 && window_.by_trajectory) return {block + trajectory * between_.size(), 1};
    return {block + trajectory, ensemble_.stride};
  }
  /// The last frame is the state at the end, and needs no interpolant.
  NEURVEC_HD Real save_time(Index index) const {
    return index + 1 < ensemble_.frames ? neurvec::fabs(ensemble_.times[index]) : Limits<Real>::largest;
  }

  /// Initialising takes two evaluations of f, so it is done for whole packs, before any lane needs a
  /// trajectory.
  NEURVEC_SELDOM void initialise(const Share& share) {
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
      for (int i = 0; i < between_.size(); ++i)
        values[i] = known ? record(trajectory)[i] : Limits<Real>::not_a_number();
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
  NEURVEC_SELDOM bool fill(Share& waiting) {
    LaneMask vacant = vacant_;
    vacant_ = 0;
    for (; waiting.first < waiting.end && vacant != 0; waiting.first += waiting.stride) {
      const Tally<Real>& tally = ensemble_.tallies[waiting.first];
      if (tally.status >= Status::finished) save_without_stepping(waiting.first);
      if (tally.status != window_.takes || tally.saved == window_.end_frame) continue;
      const int lane = take_lowest(vacant);
      admit(lane, waiting.first);
      busy_ |= LaneMask{1} << lane;
    }
    if (busy_ == 0) {
      if (width > 1 && started_) ensemble_.tallies[trajectory_[0]].idle += idle_;
      return false;
    }
    while (width > 1 && !started_ && vacant != 0) admit(take_lowest(vacant), trajectory_[0]);
    started_ = true;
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
    if (integrator_.driver.stepper.stiff) tally.stiff_steps += accepted;
    tally.elapsed = integrator_.rules().direction * M::lane(integrator_.driver.state.elapsed, lane);
    idle_ -= tried;
    integrator_.store(lane, record(trajectory_[lane]));
    busy_ &= ~(LaneMask{1} << lane);
    return tally;
  }

  /// Ends, hands over or suspends the trajectories of these lanes.
  NEURVEC_SELDOM void retire(LaneMask leaving) {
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
    vacant_ |= leaving & ~busy_;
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
  /// The lanes that have a trajectory; those that have just lost theirs; and those that have a frame to save.
  LaneMask busy_ = 0;
  LaneMask vacant_ = all_lanes;
  LaneMask due_ = 0;
  bool started_ = false;
  /// The steps of all lanes, less those of the trajectories that have left.
  Index idle_ = 0;
};

}  // namespace neurvec::detail

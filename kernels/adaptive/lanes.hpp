// Keeps an integrator's lanes filled: when a trajectory finishes, the next one takes its lane.
#pragma once

#include <neurvec/kernels/adaptive/integrator.hpp>
#include <neurvec/kernels/adaptive/tallies.hpp>
#include <neurvec/kernels/team.hpp>

namespace neurvec::detail {

/// One step of the `busy` packs in a team of AdaptiveLanes.
template <class Team>
NEURVEC_HD void take_step(Team& team, Packs busy, bool votes) {
  team.run(Phase::attempt, busy);
  team.each(busy, [](auto& pack) { pack.review(); });
  team.run(Phase::judge, busy);
  Packs due = team.where(busy, [](auto& pack) { return pack.has_frames(); });
  // Each branch costs a GPU several instructions, so one stands before all of these.
  if ((due | (team.first().may_settle() ? 1U : 0U)) != 0) {
    if (due != 0) {
      team.run(Phase::prepare, team.where(due, [](auto& pack) { return pack.claim_preparation(); }));
      do {
        team.run(Phase::interpolate, due);
        due = team.where(due, [](auto& pack) { return pack.save(); });
      } while (due != 0);
      if (team.first().is_suspended()) return;
    }
    team.each(busy, [](auto& pack) { pack.settle(); });
    if (votes) team.run(Phase::vote, busy);
  }
  team.run(Phase::conclude, busy);
  team.each(busy, [](auto& pack) { pack.follow_up(); });
}

/// Works through `share` on a CPU. A GPU's loop is in kernels/cuda/warp.cuh.
template <class Team>
NEURVEC_HD void run_adaptive(Team& team, Share share) {
  team.first().begin_all(share);
  const bool votes = team.first().hands_over();
  for (Packs busy = team.all();
       (busy = team.where(busy, [&](auto& pack) { return pack.refill(share); })) != 0;)
    take_step(team, busy, votes);
}

/// A count of steps for each lane. A GPU's thread has it in one register.
template <class V>
struct StepCount {
  using Count = typename Narrow<V>::Type;
  Count count;

  NEURVEC_HD void set(int lane, Index steps) { Math<Count>::set_lane(count, lane, RealOf<Count>(steps)); }
  NEURVEC_HD Index of(int lane) const { return Index(Math<Count>::lane(count, lane)); }
};

/// A bit for each of that many lanes.
template <int Width>
struct MaskOf {
  using Type = LaneMask;
};
template <>
struct MaskOf<1> {
  using Type = unsigned;
};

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
    progress_.held = 0;
  }

  NEURVEC_HD void run(const Share& share) {
    Solo<AdaptiveLanes> team{*this};
    run_adaptive(team, share);
  }

  NEURVEC_HD void begin_all(const Share& share) {
    if (window_.first) initialise(share);
  }

  /// Takes trajectories from the front of `waiting`, and returns whether any lane has work.
  NEURVEC_HD bool refill(Share& waiting) {
    retire();
    return vacant_ == 0 || fill(waiting);
  }

  // These are for a loop that refills the lanes itself.

  NEURVEC_HD bool is_busy() const { return busy_ != 0; }
  NEURVEC_HD void step() {
    busy_ = 1;
    Solo<AdaptiveLanes> team{*this};
    take_step(team, 1, hands_over());
  }

  /// Ends, hands over or suspends the trajectories that have left their lanes.
  NEURVEC_HD void retire() {
    if (const LaneMask leaving = progress_.held & ~LaneMask{busy_}; leaving != 0) retire(leaving);
  }

  /// Puts the trajectory at this place into a vacant lane, if it has steps to take. `bind` must follow.
  NEURVEC_HD bool offer(int lane, Index place) {
    const Index trajectory = trajectory_at(place);
    const TallyFields<Real> tally = tally_of(trajectory);
    if (tally.status >= Status::finished || integrator_.starts_late()) save_without_stepping(trajectory);
    if (tally.status != window_.takes || tally.saved == end_frame()) return false;
    admit(lane, trajectory);
    integrator_.assign(lane, trajectory);
    progress_.held |= bit(lane);
    busy_ |= bit(lane);
    return true;
  }
  NEURVEC_HD void bind() { integrator_.bind(); }
  /// Before a lane with no trajectory is bound, since a parameter may be an index into a table.
  NEURVEC_HD void clear_parameters() { integrator_.clear_parameters(); }
  NEURVEC_HD void count_idle(Index place, Index steps) const { tally_of(trajectory_at(place)).idle += steps; }

  // These are for `take_step`.

  NEURVEC_HD void run(Phase phase) {
    if (phase == Phase::attempt) integrator_.attempt();
    if (phase == Phase::judge) integrator_.judge();
    if (phase == Phase::prepare) integrator_.prepare();
    if (phase == Phase::interpolate) integrator_.frame_at(progress_.next_save, between_);
    if (phase == Phase::vote) integrator_.driver.vote(integrator_.rules());
    if (phase == Phase::conclude) {
      progress_.accepted.count += Narrow<V>::is_below(integrator_.driver.error, V(1));
      progress_.steps_left.count -= Count(1);
      integrator_.conclude();
    }
  }

  NEURVEC_HD bool hands_over() const { return integrator_.rules().hands_over; }

  NEURVEC_HD void review() { integrator_.review(busy_); }

  /// Whether a frame falls within the step.
  NEURVEC_HD bool has_frames() {
    integrator_.locate_end(progress_.next_save);
    due_ = M::lanes_less(integrator_.driver.error, V(1)) &
           ~M::lanes_less(integrator_.horizon(), progress_.next_save) & busy_;
    return due_ != 0;
  }
  NEURVEC_HD bool claim_preparation() { return integrator_.claim_preparation(); }

  /// Writes the frame that each due lane has just interpolated, and returns whether another falls within the
  /// step. A lane whose window fills up leaves before the step is kept, and takes the same step again in a
  /// later launch.
  NEURVEC_SELDOM bool save() {
    for (LaneMask lanes = due_; lanes != 0;) {
      const int lane = take_lowest(lanes);
      Index& count = tally_of(progress_.trajectory[lane]).saved;
      const Index saved = ++count;
      const Column<Real> values = frame(saved - 1, progress_.trajectory[lane]);
      NEURVEC_SIZED_LOOP(outputs)
      for (int i = 0, n = between_.size(); i < n; ++i) values[i] = M::lane(between_[i], lane);
      integrator_.note_saved(lane, between_, M::lane(progress_.next_save, lane));
      const Real next = save_time(saved);
      M::set_lane(progress_.next_save, lane, next);
      // Lane by lane: reading the whole pack back would wait for every store above.
      if (M::lane(integrator_.horizon(), lane) < next || saved == end_frame()) due_ &= ~bit(lane);
      if (saved < end_frame()) continue;
      busy_ &= ~bit(lane);
      if constexpr (width > 1) {
        release(lane);
        vacate(bit(lane));
      }
    }
    return due_ != 0;
  }

  /// Whether the rest of the step is left out. A pack's other lanes need it, so a lane that leaves one is
  /// stored at once.
  NEURVEC_HD bool is_suspended() const { return width == 1 && busy_ == 0; }

  /// False only if a single lane has nothing to settle, and does not vote.
  NEURVEC_HD bool may_settle() const { return width > 1 || integrator_.may_settle(); }
  NEURVEC_HD void settle() {
    reload_carried();
    integrator_.settle();
    reload_carried();
  }

  NEURVEC_HD void follow_up() {
    integrator_.follow_up();
    if constexpr (width > 1) idle_ += width;
    const LaneMask leaving =
        (integrator_.stopping() | Math<Count>::lanes_less(progress_.steps_left.count, Count(1))) & all_lanes;
    busy_ = width == 1 ? (leaving != 0 ? 0 : 1) : busy_ & ~leaving;
  }

 private:
  using M = Math<V>;
  using Core = Integrator<Scheme, System, V>;
  using Count = typename StepCount<V>::Count;
  using Mask = typename MaskOf<M::width>::Type;
  static constexpr int outputs = Core::outputs;
  static constexpr int width = M::width;
  static constexpr LaneMask all_lanes = ~LaneMask{0} >> (64 - width);

  static NEURVEC_HD LaneMask bit(int lane) { return LaneMask{1} << lane; }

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
  NEURVEC_HD Index trajectory_at(Index place) const {
    return window_.queue != nullptr ? window_.queue[place] : place;
  }
  NEURVEC_HD Index end_frame() const { return window_.end_frame > 0 ? window_.end_frame : ensemble_.frames; }
  NEURVEC_HD TallyFields<Real> tally_of(Index trajectory) const {
    return Tallies<Real>(ensemble_.tallies, width == 1 ? window_.tally_row_length : 0)[trajectory];
  }
  /// A pack's lanes come and go one at a time, so its records are contiguous. A GPU's are coalesced.
  template <class Number = Real>
  NEURVEC_HD Column<Number> record(Index trajectory) const {
    if (width == 1) return {ensemble_.workspace + trajectory, ensemble_.count};
    return {ensemble_.workspace + trajectory * integrator_.record_words(), 1};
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
        integrator_.assign(lane, trajectory == first + lane * share.stride ? trajectory : -1);
      }
      integrator_.begin();
      integrator_.evaluate_outputs();
      for (int lane = 0; lane < width && first + lane * share.stride < share.end; ++lane) {
        const Index trajectory = first + lane * share.stride;
        const Status status = integrator_.first_status(lane);
        integrator_.store(lane, record(trajectory));
        integrator_.assign(lane, -1);
        tally_of(trajectory).reset(status == Status::running ? window_.takes : status);
        if (integrator_.starts_late()) tally_of(trajectory).elapsed = integrator_.reached(lane);
        store_outputs(lane, trajectory);
      }
    }
  }

  NEURVEC_HD void store_outputs(int lane, Index trajectory) {
    integrator_.store_outputs(lane, trajectory, ensemble_.stride,
                              tally_of(trajectory).status >= Status::finished, tally_of(trajectory).failed(),
                              record(trajectory));
    save_without_stepping(trajectory);
  }

  /// The frames up to the trajectory's start, at its end, and after a failure.
  NEURVEC_SELDOM void save_without_stepping(Index trajectory) const {
    const TallyFields<Real> tally = tally_of(trajectory);
    const Status status = tally.status;
    const Real start = integrator_.start_of(inputs(trajectory)) * (1 - 4 * Limits<Real>::epsilon);
    Index saved = tally.saved;
    NEURVEC_NO_UNROLL
    for (; saved < end_frame(); ++saved) {
      const bool early = integrator_.starts_late() && ensemble_.times[saved] < start;
      const bool known = !early && (status == Status::finished || ensemble_.times[saved] == 0);
      if (!known && !early && status < Status::finished) break;
      const Column<Real> values = frame(saved, trajectory);
      NEURVEC_NO_UNROLL
      for (int i = 0; i < between_.size(); ++i)
        values[i] = known ? record(trajectory)[i] : Limits<Real>::not_a_number();
    }
    tally.saved = saved;
  }

  /// The steps that a trajectory may try before it leaves its lane.
  NEURVEC_HD Index allowance(const TallyFields<Real>& tally) const {
    const Index left = ensemble_.control.max_steps - tally.tried();
    return smaller(smaller(left, max_window_steps), window_.steps > 0 ? window_.steps : left);
  }

  NEURVEC_HD void admit(int lane, Index trajectory) {
    integrator_.load_parameters(lane, inputs(trajectory));
    integrator_.load(lane, record<const Real>(trajectory));
    M::set_lane(progress_.next_save, lane, save_time(tally_of(trajectory).saved));
    start_counting(lane, trajectory);
    progress_.trajectory[lane] = trajectory;
  }

  NEURVEC_HD void start_counting(int lane, Index trajectory) {
    progress_.accepted.set(lane, 0);
    progress_.steps_left.set(lane, allowance(tally_of(trajectory)));
  }

  /// Gives each vacant lane the next trajectory that waits, and returns whether any lane has work. A lane
  /// that gets none steps a copy of another's state, and its results are ignored.
  NEURVEC_SELDOM bool fill(Share& waiting) {
    LaneMask vacant = vacant_;
    vacant_ = 0;
    for (; waiting.first < waiting.end && vacant != 0; waiting.first += waiting.stride) {
      LaneMask others = vacant;
      if (offer(take_lowest(others), waiting.first)) vacant = others;
    }
    if (busy_ == 0) {
      if (width > 1 && started_) tally_of(progress_.trajectory[0]).idle += idle_;
      return false;
    }
    while (width > 1 && !started_ && vacant != 0) admit(take_lowest(vacant), progress_.trajectory[0]);
    started_ = true;
    integrator_.bind();
    return true;
  }

  /// Stores a lane's trajectory and its step counts.
  NEURVEC_HD TallyFields<Real> release(int lane) {
    const TallyFields<Real> tally = tally_of(progress_.trajectory[lane]);
    const Index tried = allowance(tally) - progress_.steps_left.of(lane);
    const Index accepted = progress_.accepted.of(lane);
    tally.accepted += accepted;
    tally.rejected += tried - accepted;
    if (integrator_.driver.stepper.stiff) tally.stiff_steps += accepted;
    tally.elapsed = integrator_.rules().direction * integrator_.reached(lane);
    if constexpr (width > 1) idle_ -= tried;
    integrator_.store(lane, record(progress_.trajectory[lane]));
    integrator_.assign(lane, -1);
    return tally;
  }

  NEURVEC_SELDOM void retire(LaneMask leaving) {
    V& stiffness_votes = integrator_.driver.state.stiffness_votes;
    integrator_.evaluate_outputs();
    for (LaneMask lanes = leaving; lanes != 0;) {
      const int lane = take_lowest(lanes);
      // One whose window has filled up has not concluded its step.
      const bool suspended = width == 1 && tally_of(progress_.trajectory[lane]).saved == end_frame();
      Status status = suspended ? Status::running : integrator_.status(lane);
      const bool handed_over = M::lane(stiffness_votes, lane) > window_.handover.patience;
      if (handed_over) M::set_lane(stiffness_votes, lane, 0);
      const TallyFields<Real> tally = release(lane);
      if (status == Status::running && tally.tried() >= ensemble_.control.max_steps)
        status = Status::out_of_steps;
      if (status != Status::running) {
        tally.status = status;
        store_outputs(lane, progress_.trajectory[lane]);
      } else if (handed_over) {
        tally.status = window_.takes == Status::running ? Status::stiff : Status::running;
      } else if (window_.steps == 0 && !suspended) {
        start_counting(lane, progress_.trajectory[lane]);  // only its counts were full
        integrator_.assign(lane, progress_.trajectory[lane]);
        busy_ |= bit(lane);
      }
    }
    vacate(leaving & ~LaneMask{busy_});
  }

  NEURVEC_HD void vacate(LaneMask lanes) {
    progress_.held &= ~lanes;
    vacant_ |= lanes;
  }

  AdaptiveEnsemble<Real> ensemble_;
  StepWindow<Real> window_;
  Core integrator_;
  Vec<V, outputs> between_;
  /// What each lane knows of its trajectory.
  struct LaneProgress {
    V next_save;
    /// Since the lane took it up.
    StepCount<V> accepted;
    StepCount<V> steps_left;
    Vec<Index, width> trajectory;
    /// The lanes that hold one.
    Mask held;
  };
  NEURVEC_CARRIED(LaneProgress, progress_);
  /// The lanes that go on with their trajectory; those that have just lost theirs; and those that have a
  /// frame to save.
  Mask busy_ = 0;
  LaneMask vacant_ = all_lanes;
  Mask due_ = 0;
  bool started_ = false;
  /// The steps of all lanes, less those of the trajectories that have left.
  Index idle_ = 0;
};

}  // namespace neurvec::detail

// Keeps the lanes of a driver filled: when a trajectory leaves, the next one takes its lane.
#pragma once

#include <neurvec/kernels/adaptive/driver.hpp>
#include <neurvec/kernels/adaptive/ensemble.hpp>

namespace neurvec::detail {

/// The system as lanes see it whose varying parameters change as trajectories come and go.
template <class System, class V>
struct Binding {
  using Bound = System;
  NEURVEC_HD void update(const System& /*system*/) {}
  NEURVEC_HD const Bound& of(const System* system) const { return *system; }
};

template <Swept System, class V>
struct Binding<System, V> {
  Vec<V, System::varying> parameters;
  using Bound = decltype(static_cast<const System*>(nullptr)->bind(parameters));
  Bound bound;

  NEURVEC_SELDOM void update(const System& system) { bound = system.bind(parameters); }
  NEURVEC_HD const Bound& of(const System* /*system*/) const { return bound; }
};

template <class Scheme, class System, class V>
class AdaptiveLanes {
 public:
  using Real = RealOf<V>;

  NEURVEC_HD AdaptiveLanes(const System& system, const AdaptiveEnsemble<Real>& ensemble, const Leg<Real>& leg)
      : system_(system),
        ensemble_(ensemble),
        leg_(leg),
        rules_(ensemble.control, ensemble.times[ensemble.frames - 1], leg.handover) {
    if (leg_.end_frame == 0) leg_.end_frame = ensemble.frames;
  }

  /// One flat loop, so that on a GPU no thread waits for its warp before it takes its next trajectory.
  NEURVEC_HD void run(const Share& share) {
    if (leg_.first) begin_all(share);
    next_ = share.first;
    Index rounds = 0;
    for (LaneMask vacant = all_lanes;; ++rounds) {
      if (vacant != 0 && !fill(vacant, share)) break;
      driver_.try_step(binding_.of(&system_), rules_);
      LaneMask due = M::lanes_less(driver_.error, V(1)) & ~M::lanes_less(driver_.reach, next_save_) & busy_;
      vacant = due != 0 ? save(due) : 0;
      accepted_ += driver_.if_accepted(V(1), V(0));
      tried_ += V(1);
      driver_.conclude(rules_);
      const LaneMask leaving = (driver_.stopping(rules_) | ~M::lanes_less(tried_, allowed_)) & busy_;
      if (leaving != 0) vacant |= dismiss(leaving);
    }
    if (width > 1 && rounds > 0) ensemble_.tallies[trajectory_[0]].idle += rounds * width - useful_;
  }

 private:
  using M = Math<V>;
  using Bound = typename Binding<System, V>::Bound;
  static constexpr int states = System::dimension;
  static constexpr int width = M::width;
  static constexpr LaneMask all_lanes = ~LaneMask{0} >> (64 - width);
  using Record = Course<Real, states>;

  static NEURVEC_HD int take_lowest(LaneMask& lanes) {
    int lane = 0;
#if !defined(__CUDACC__)
    lane = __builtin_ctzll(lanes);
#endif
    lanes &= lanes - 1;
    return lane;
  }

  NEURVEC_HD Real input(int row, Index trajectory) const {
    return ensemble_.initial[row * ensemble_.stride + trajectory];
  }
  NEURVEC_HD Record& record(Index trajectory) const {
    return reinterpret_cast<Record*>(ensemble_.workspace)[trajectory];
  }
  NEURVEC_HD Real* frame(Index index, Index trajectory) const {
    return ensemble_.saved + (index - leg_.first_frame) * states * ensemble_.stride + trajectory;
  }
  /// The last frame is the state at the end, and needs no interpolant.
  NEURVEC_HD Real save_time(Index index) const {
    return index + 1 < ensemble_.frames ? neurvec::fabs(ensemble_.times[index]) : Limits<Real>::largest;
  }

  NEURVEC_HD void load_inputs(int lane, Index trajectory) {
    if constexpr (Swept<System>) {
      NEURVEC_UNROLL(System::varying)
      for (int i = 0; i < System::varying; ++i)
        M::set_lane(binding_.parameters[i], lane, input(states + i, trajectory));
    }
    if constexpr (TimeDependent<Bound, V>) {
      M::set_lane(driver_.start, lane, input(input_count<Bound, V> - 1, trajectory));
    } else {
      M::set_lane(driver_.start, lane, 0);
    }
  }

  NEURVEC_HD void load_course(int lane, Index trajectory) {
    if constexpr (width == 1) {
      driver_.course = record(trajectory);
    } else {
      const auto* const words = reinterpret_cast<const Real*>(&record(trajectory));
      for (int i = 0; i < Record::words; ++i)
        M::set_lane(reinterpret_cast<V*>(&driver_.course)[i], lane, words[i]);
    }
  }

  NEURVEC_HD void store_course(int lane, Index trajectory) const {
    if constexpr (width == 1) {
      record(trajectory) = driver_.course;
    } else {
      auto* const words = reinterpret_cast<Real*>(&record(trajectory));
      for (int i = 0; i < Record::words; ++i)
        words[i] = M::lane(reinterpret_cast<const V*>(&driver_.course)[i], lane);
    }
  }

  /// Starting takes two evaluations, so whole packs start together, ahead of the lanes' need.
  NEURVEC_SELDOM void begin_all(const Share& share) {
    for (Index first = share.first; first < share.end; first += width * share.stride) {
      for (int lane = 0; lane < width; ++lane) {
        const Index trajectory = smaller(first + lane * share.stride, share.end - 1);
        load_inputs(lane, trajectory);
        NEURVEC_UNROLL(states)
        for (int i = 0; i < states; ++i) M::set_lane(driver_.course.u[i], lane, input(i, trajectory));
      }
      binding_.update(system_);
      driver_.begin(binding_.of(&system_), rules_);
      for (int lane = 0; lane < width && first + lane * share.stride < share.end; ++lane) {
        const Index trajectory = first + lane * share.stride;
        store_course(lane, trajectory);
        ensemble_.tallies[trajectory] = {.status = rules_.span > 0 ? leg_.takes : Status::finished};
        save_without_stepping(trajectory);
      }
    }
  }

  /// The frames at the very start, at the end, and after a failure.
  NEURVEC_SELDOM void save_without_stepping(Index trajectory) const {
    Tally<Real>& tally = ensemble_.tallies[trajectory];
    for (; tally.saved < leg_.end_frame; ++tally.saved) {
      const bool known = tally.status == Status::finished || ensemble_.times[tally.saved] == 0;
      if (!known && !tally.failed()) return;
      Real* const values = frame(tally.saved, trajectory);
      for (int i = 0; i < states; ++i)
        values[i * ensemble_.stride] = known ? record(trajectory).u[i] : Limits<Real>::not_a_number();
    }
  }

  NEURVEC_HD void admit(int lane, Index trajectory) {
    const Tally<Real>& tally = ensemble_.tallies[trajectory];
    const Index left = ensemble_.control.max_steps - tally.accepted - tally.rejected;
    load_course(lane, trajectory);
    load_inputs(lane, trajectory);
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
    binding_.update(system_);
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
    tally.elapsed = rules_.direction * M::lane(driver_.course.elapsed, lane);
    useful_ += tried;
    store_course(lane, trajectory_[lane]);
    busy_ &= ~(LaneMask{1} << lane);
    return tally;
  }

  /// Writes every frame that falls within the step. A lane whose window fills up leaves before the step is
  /// kept, and takes the same step again in a later launch. Returns those lanes.
  NEURVEC_SELDOM LaneMask save(LaneMask due) {
    driver_.prepare_interpolant(binding_.of(&system_), rules_);
    LaneMask full = 0;
    for (; due != 0; due &= ~M::lanes_less(driver_.reach, next_save_) & ~full) {
      const V share = driver_.share_at(next_save_);
      NEURVEC_UNROLL(states)
      for (int i = 0; i < states; ++i) between_[i] = driver_.interpolate(i, share);
      for (LaneMask lanes = due; lanes != 0;) {
        const int lane = take_lowest(lanes);
        Index& saved = ensemble_.tallies[trajectory_[lane]].saved;
        Real* const values = frame(saved, trajectory_[lane]);
        NEURVEC_UNROLL(states)
        for (int i = 0; i < states; ++i) values[i * ensemble_.stride] = M::lane(between_[i], lane);
        M::set_lane(next_save_, lane, save_time(++saved));
        if (saved < leg_.end_frame) continue;
        release(lane);
        full |= LaneMask{1} << lane;
      }
    }
    return full;
  }

  /// Returns the lanes that are vacant now.
  NEURVEC_SELDOM LaneMask dismiss(LaneMask leaving) {
    for (LaneMask lanes = leaving; lanes != 0;) {
      const int lane = take_lowest(lanes);
      Status status = driver_.status(rules_, lane);
      const bool handed_over = M::lane(driver_.course.evidence, lane) > rules_.handover.patience;
      if (handed_over) M::set_lane(driver_.course.evidence, lane, 0);
      Tally<Real>& tally = release(lane);
      if (status == Status::running && tally.accepted + tally.rejected >= ensemble_.control.max_steps)
        status = Status::out_of_steps;
      if (status != Status::running) {
        tally.status = status;
        save_without_stepping(trajectory_[lane]);
      } else if (handed_over) {
        tally.status = leg_.takes == Status::running ? Status::stiff : Status::running;
      } else if (leg_.steps == 0) {
        admit(lane, trajectory_[lane]);  // only its counts were full
        busy_ |= LaneMask{1} << lane;
      }
    }
    return leaving & ~busy_;
  }

  const System& system_;
  AdaptiveEnsemble<Real> ensemble_;
  Leg<Real> leg_;
  Rules<Real> rules_;
  Binding<System, V> binding_;
  Driver<Scheme, Bound, V> driver_;
  State<System, V> between_;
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

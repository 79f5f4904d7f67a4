// The reverse pass: each lane takes a trajectory's adjoints back along its StepTape, and then the next
// trajectory's. A launch takes the steps of one scheme, and leaves a trajectory at a step of the other.
#pragma once

#include <neurvec/kernels/events/tangents.hpp>
#include <neurvec/kernels/reverse/jumps.hpp>
#include <neurvec/kernels/team.hpp>

namespace neurvec::detail {

/// As Phase.
enum class ReversePhase : unsigned char { retake, prepare, frame, pull_dense, pull };

template <class Team>
NEURVEC_HD void run_reverse(Team& team, Share share) {
  for (Packs busy = team.all();
       (busy = team.where(busy, [&](auto& pack) { return pack.next_steps(share); })) != 0;) {
    team.run(ReversePhase::retake, busy);
    const Packs dense = team.where(busy, [](auto& pack) { return pack.reads_within(); });
    if (dense != 0) {
      team.run(ReversePhase::prepare, dense);
      team.each(dense, [](auto& pack) { pack.inject_cuts_and_peaks(); });
      for (Packs due = dense; (due = team.where(due, [](auto& pack) { return pack.next_frames(); })) != 0;)
        team.run(ReversePhase::frame, due);
      team.run(ReversePhase::pull_dense, dense);
    }
    team.run(ReversePhase::pull, busy);
    if (dense != 0) team.each(dense, [](auto& pack) { pack.clear_dense(); });
  }
}

template <class Scheme, class System, class V>
class ReverseLanes : ReverseJumps<System, V> {
  using Base = ReverseJumps<System, V>;
  using Base::adjoint_;
  using Base::bound;
  using Base::elapsed_;
  using Base::launch_;
  using Base::point_;
  using Base::states;
  using Base::weights_;
  using typename Base::Bound;
  using typename Base::M;
  using typename Base::Values;

 public:
  using Real = RealOf<V>;

  NEURVEC_HD ReverseLanes(const System& system, const ReverseLaunch<Real>& launch) : Base(system, launch) {}

  NEURVEC_HD void run_one(Index trajectory) {
    Solo<ReverseLanes> team{*this};
    run_reverse(team, {.first = trajectory, .end = trajectory + 1});
  }

  /// Gives every lane that it can its next step back, and returns whether any has one.
  NEURVEC_HD bool next_steps(Share& waiting) {
    LaneMask wanting = started_ ? busy_ & ~pop_steps(busy_) : all_lanes;
    while (wanting != 0) {
      wanting = unblock(wanting, waiting);
      wanting &= ~pop_steps(wanting);
    }
    return busy_ != 0;
  }

  NEURVEC_HD void run(ReversePhase phase) {
    const V t = this->time_at(step_start_);
    const V h = length_ * this->direction_;
    if (phase == ReversePhase::retake) step_.retake(bound(), u_, t, h);
    if (phase == ReversePhase::prepare) step_.prepare(bound(), u_, t, h);
    if (phase == ReversePhase::frame) {
      const V share = interpolate_at(frame_time_);
      bound().pull_back_outputs(due_, point_, this->time_at(frame_time_), weights_, point_bar_,
                                this->time_bar_, adjoint_.gradient);
      inject_point(share, due_);
    }
    if (phase == ReversePhase::pull_dense) step_.pull_dense(bound(), h, adjoint_);
    if (phase == ReversePhase::pull) {
      step_.pull(bound(), u_, t, h, adjoint_);
      this->time_bar_[0] = V(0);
    }
  }

  /// Whether any lane needs the step's dense output.
  NEURVEC_HD bool reads_within() {
    V lanes = either(is_below(neurvec::fabs(end_), V(1)), frames_due());
    for (int peak = 0; peak < bound().peaks; ++peak) lanes = either(lanes, peak_within(peak));
    return (M::lanes_less(V(0), lanes) & busy_) != 0;
  }

  NEURVEC_SELDOM void inject_cuts_and_peaks() {
    const V cut = is_below(neurvec::fabs(end_), V(1));
    if (any(cut)) {
      for (int i = 0; i < states(); ++i) {
        point_bar_[i] = adjoint_.state[i];
        set_where(cut, adjoint_.state[i], V(0));
      }
      inject_point(neurvec::fabs(end_), cut);
    }
    for (int peak = 0; peak < bound().peaks; ++peak) {
      const V lanes = peak_within(peak);
      if (!any(lanes)) continue;
      elapsed_ = this->peak_elapsed(peak);
      const V share = interpolate_at(elapsed_);
      this->pull_peak(peak, lanes, false, point_bar_);
      inject_point(keep_if(lanes, share), lanes);
    }
  }

  /// Loads the weights of each lane's next frame within the step, and returns whether any has one.
  NEURVEC_HD bool next_frames() { return load_frames(M::lanes_less(V(0), frames_due()) & busy_); }

  NEURVEC_HD void clear_dense() { step_.clear_dense(); }

 private:
  static constexpr int width = M::width;
  static constexpr LaneMask all_lanes = ~LaneMask{0} >> (64 - width);

  static NEURVEC_HD bool has(LaneMask lanes, int lane) { return (lanes >> lane & 1) != 0; }

  static NEURVEC_HD V as_numbers(LaneMask lanes) {
    V numbers(0);
    for (int lane = 0; lane < width; ++lane) M::set_lane(numbers, lane, has(lanes, lane) ? 1 : 0);
    return numbers;
  }

  /// The tape of a lane, from that many words before its top.
  NEURVEC_HD Column<const Real> top(int lane, int words) const {
    return {stack_[lane] + (used_[lane] - words) * launch_.tape.word_stride, launch_.tape.word_stride};
  }

  /// Returns the lanes whose top entry was a step of this scheme.
  NEURVEC_HD LaneMask pop_steps(LaneMask lanes) {
    const int words = launch_.tape.step_words(states());
    const auto kind = Real(static_cast<int>(step_.stiff ? TapeEntry::stiff_step : TapeEntry::explicit_step));
    LaneMask popped = 0;
    Vec<const Real*, width> places;
    NEURVEC_UNROLL(width)
    for (int lane = 0; lane < width; ++lane) {
      const bool pops = has(lanes, lane) && used_[lane] > 0 && top(lane, 1)[0] == kind;
      places[lane] = pops ? top(lane, words).first : launch_.tape.words;
      used_[lane] -= pops ? words : 0;
      popped |= LaneMask{pops} << lane;
    }
    if (popped == 0) return 0;
    const V taking = popped == all_lanes ? V(1) : as_numbers(popped);
    const int count = states();
    read_entries<V>(places, launch_.tape.word_stride, words - 1, [&](int i, const V& word) {
      set_where(taking, i < count ? u_[i] : (i == count ? step_start_ : (i == count + 1 ? length_ : end_)),
                word);
    });
    return popped;
  }

  /// For lanes that have no step next: undoes an entry, or takes another trajectory. Returns those that are
  /// busy.
  NEURVEC_SELDOM LaneMask unblock(LaneMask lanes, Share& waiting) {
    const int words =
        launch_.tape.jump_words(states(), this->binding_.parameters.size() - this->first_changing());
    LaneMask jumping = 0;
    for (int lane = 0; lane < width; ++lane) {
      if (!has(lanes & busy_, lane) || used_[lane] == 0 ||
          top(lane, 1)[0] <= Real(static_cast<int>(TapeEntry::stiff_step)))
        continue;
      this->load_entry(lane, top(lane, words));
      used_[lane] -= words;
      jumping |= LaneMask{1} << lane;
    }
    if (jumping != 0) this->undo_entries(as_numbers(jumping));
    if (lanes != jumping) refill(lanes & ~jumping, waiting);
    return lanes & busy_;
  }

  NEURVEC_SELDOM void refill(LaneMask lanes, Share& waiting) {
    if (!started_) begin();
    if ((lanes & busy_) != 0 && launch_.last) bound().finish(adjoint_.gradient, derivatives_);
    for (int lane = 0; lane < width; ++lane) {
      if (!has(lanes, lane)) continue;
      if (has(busy_, lane)) release(lane);
      busy_ &= ~(LaneMask{1} << lane);
      for (; !has(busy_, lane) && waiting.first < waiting.end; waiting.first += waiting.stride) {
        if (admit(lane, waiting.first)) busy_ |= LaneMask{1} << lane;
      }
    }
    this->bind();
    if (launch_.first && (lanes & busy_) != 0) pull_endings(lanes & busy_);
  }

  /// A lane with no trajectory steps on, and its results are ignored.
  NEURVEC_HD void begin() {
    const auto zero = [](V& word) { word = V(0); };
    this->for_each_word(zero);
    visit_arrays(zero, u_, point_, this->slope_, weights_, adjoint_.start, this->time_bar_,
                 this->latched_bar_);
    step_start_ = length_ = next_frame_ = frame_time_ = due_ = elapsed_ = this->value_ = this->index_ =
        this->kind_ = V(0);
    end_ = V(1);
    step_.begin();
    started_ = true;
  }

  NEURVEC_HD Column<Real> record(Index trajectory) const {
    return {launch_.workspace + trajectory, launch_.stride};
  }

  NEURVEC_HD bool admit(int lane, Index trajectory) {
    const auto used = Index(launch_.tape.used[trajectory]);
    if (used < 0 || (used == 0 && !launch_.first && !launch_.last)) return false;
    if (launch_.tallies[trajectory].failed() || launch_.doubts[trajectory] > doubt::one_sided) {
      for (int row = 0; row < input_states() + derivatives_.size(); ++row)
        result(row, trajectory) = Limits<double>::not_a_number();
      launch_.tape.used[trajectory] = -1;
      return false;
    }
    trajectory_[lane] = trajectory;
    stack_[lane] = launch_.tape.words + trajectory * launch_.tape.trajectory_stride;
    used_[lane] = used;
    if (launch_.first) {
      this->for_each_word([&](V& word) { M::set_lane(word, lane, 0); });
      for (int i = 0; i < bound().given; ++i)
        M::set_lane(this->binding_.parameters[i], lane,
                    launch_.inputs[(input_states() + i) * launch_.stride + trajectory]);
      this->load_ending(lane, {launch_.tape.endings + trajectory, launch_.stride});
      set_frames(lane, launch_.seeds.frames);
    } else {
      Column<const Real> words{launch_.workspace + trajectory, launch_.stride};
      this->for_each_word(RecordCursor<V, const Real>{words, lane});
      set_frames(lane, Index(words[0]));
    }
    return true;
  }

  NEURVEC_HD void release(int lane) {
    const Index trajectory = trajectory_[lane];
    if (used_[lane] > 0 || !launch_.last) {
      Column<Real> words = record(trajectory);
      this->for_each_word(RecordCursor<V, Real>{words, lane});
      words[0] = Real(frames_[lane]);
      launch_.tape.used[trajectory] = Real(used_[lane]);
      return;
    }
    Real probe = 0;
    for (int row = 0; row < input_states() + derivatives_.size(); ++row) {
      const Real value = row < input_states()
                             ? M::lane(adjoint_.state[row], lane) + M::lane(this->initial_bar_[row], lane)
                             : M::lane(derivatives_[row - input_states()], lane);
      result(row, trajectory) = value;
      probe += value * 0;
    }
    if (probe != 0) launch_.doubts[trajectory] = doubt::undefined_output;
    launch_.tape.used[trajectory] = -1;
  }

  NEURVEC_HD int input_states() const { return states() - bound().integrals; }
  NEURVEC_HD double& result(int row, Index trajectory) const {
    return launch_.results[row * launch_.results_stride + trajectory];
  }

  NEURVEC_HD Index row_of(int lane) const {
    return launch_.seeds.rows > 1 ? Index(M::lane(this->binding_.parameters[bound().given - 1], lane)) : 0;
  }

  /// So many frames are still to come.
  NEURVEC_HD void set_frames(int lane, Index count) {
    frames_[lane] = count;
    M::set_lane(next_frame_, lane, count > 0 ? launch_.seeds.times[count - 1] : -Limits<Real>::largest);
  }

  /// A frame at the time of a jump has the values after it. A run-in has no frames and no peaks.
  NEURVEC_HD V frames_due() const {
    return is_at_most(step_start_ - this->time_tolerance(step_start_), next_frame_) * is_at_most(V(0), end_);
  }

  NEURVEC_HD V peak_within(int peak) {
    return this->is_pending(peak) * is_at_most(V(0), end_) *
           is_below(step_start_ + this->time_tolerance(step_start_), this->peak_elapsed(peak));
  }

  NEURVEC_HD bool load_frames(LaneMask lanes) {
    due_ = V(0);
    const ReverseSeeds<Real>& seeds = launch_.seeds;
    for (int lane = 0; lanes != 0 && lane < width; ++lane) {
      if (!has(lanes, lane)) continue;
      const double* const weights =
          seeds.outputs + ((frames_[lane] - 1) * seeds.rows + row_of(lane)) * bound().output_count;
      for (int i = 0; i < bound().output_count; ++i) M::set_lane(weights_[i], lane, Real(weights[i]));
      M::set_lane(due_, lane, 1);
      M::set_lane(frame_time_, lane, M::lane(next_frame_, lane));
      set_frames(lane, frames_[lane] - 1);
    }
    return lanes != 0;
  }

  /// The summaries, and the frames from the trajectory's end on.
  NEURVEC_SELDOM void pull_endings(LaneMask lanes) {
    const ReverseSeeds<Real>& seeds = launch_.seeds;
    for (int lane = 0; lane < width; ++lane) {
      if (!has(lanes, lane)) continue;
      M::set_lane(this->time_bar_[0], lane, 0);
      for (int i = 0; i < this->latched_bar_.size(); ++i) M::set_lane(this->latched_bar_[i], lane, 0);
      for (int i = 0; seeds.last_states != nullptr && i < states(); ++i)
        M::set_lane(adjoint_.state[i], lane,
                    Real(seeds.last_states[i * launch_.results_stride + trajectory_[lane]]));
      for (int i = 0; i < bound().summary_count; ++i)
        M::set_lane(weights_[i], lane,
                    seeds.summaries != nullptr
                        ? Real(seeds.summaries[row_of(lane) * bound().summary_count + i])
                        : Real(i == seeds.summary ? 1 : 0));
    }
    if (bound().summary_count > 0) this->pull_map(0, as_numbers(lanes), adjoint_.state);
    while (load_frames(M::lanes_less(elapsed_ - V(2) * this->time_tolerance(elapsed_), next_frame_) & lanes))
      bound().pull_back_outputs(due_, point_, this->time_at(elapsed_), weights_, adjoint_.state,
                                this->time_bar_, adjoint_.gradient);
    due_ = V(0);
  }

  /// Sets `point_`, clears its adjoint, and returns its theta.
  NEURVEC_HD V interpolate_at(const V& elapsed) {
    const V share = raise_to(V(0), lower_to(V(1), (elapsed - step_start_) / length_));
    NEURVEC_SIZED_LOOP(Bound::dimension)
    for (int i = 0, n = states(); i < n; ++i) {
      point_[i] = dense_value(step_.stepper, u_, i, share);
      point_bar_[i] = V(0);
    }
    return share;
  }

  NEURVEC_HD void inject_point(const V& share, const V& lanes) {
    NEURVEC_SIZED_LOOP(Bound::dimension)
    for (int i = 0, n = states(); i < n; ++i) {
      const V bar = keep_if(lanes, point_bar_[i]);
      adjoint_.start[i] += bar;
      inject(&step_.term_bars[0], step_.term_count, i, share, bar);
    }
  }

  AdjointStep<Scheme, Bound, V> step_;
  /// The step in hand: its start, its elapsed time there, its length, and its index in the tape.
  Values u_;
  V step_start_;
  V length_;
  V end_;
  Values point_bar_;
  Vec<V, Bound::gradient_size> derivatives_;
  /// The elapsed time of each lane's next frame back; and the lanes that have one in hand, with its time.
  V next_frame_;
  V due_;
  V frame_time_;
  Vec<Index, width> trajectory_;
  Vec<const Real*, width> stack_;
  Vec<Index, width> used_;
  Vec<Index, width> frames_;
  LaneMask busy_ = 0;
  bool started_ = false;
};

}  // namespace neurvec::detail

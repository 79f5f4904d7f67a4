// Takes adjoints back across the end of a run, and across the entries of a StepTape that are no steps. Each
// is the transpose of what kernels/events/tangents.hpp does.
//
// The system's `pull_back_map(map, lanes, u, du, t, planned, marks, weights, ...)` transposes one of its
// maps, and adds to the adjoints in those lanes. The maps are numbered: the summaries; for each event its
// latches and then its assignments; each cause; and each peak. `pull_back_outputs` does the same for the
// outputs.
#pragma once

#include <neurvec/kernels/adaptive/integrator.hpp>
#include <neurvec/kernels/events/event_state.hpp>
#include <neurvec/kernels/reverse/adjoint_step.hpp>
#include <neurvec/kernels/reverse/launch.hpp>

namespace neurvec::detail {

template <class System, class V>
class ReverseJumps {
 public:
  using Real = RealOf<V>;
  using Bound = typename Binding<System, V>::Bound;
  using Values = State<Bound, V>;

  NEURVEC_HD ReverseJumps(const System& system, const ReverseLaunch<Real>& launch)
      : launch_(launch), start_(launch.start), direction_(launch.direction), system_(system) {}

 protected:
  using M = Math<V>;

  NEURVEC_HD const Bound& bound() const { return binding_.bound; }
  NEURVEC_HD void bind() { binding_.update(system_); }
  NEURVEC_HD int states() const { return point_.size(); }
  NEURVEC_HD int first_changing() const { return bound().dosed ? 0 : bound().given; }
  NEURVEC_HD V time_at(const V& elapsed) const { return mul_add(direction_, elapsed, start_); }

  NEURVEC_HD V time_tolerance(const V& elapsed) const {
    return same_time_tolerance(start_, elapsed, launch_.time_scale);
  }

  /// Calls `visit` on each V that a trajectory keeps between launches, but for its count of frames.
  template <class Visit>
  NEURVEC_HD void for_each_word(const Visit& visit) {
    visit_arrays(visit, adjoint_.state, initial_bar_, parked_bar_, adjoint_.gradient, binding_.parameters,
                 marks_, mark_bars_);
  }

  /// From what `StepTape::endings` has.
  NEURVEC_HD void load_ending(int lane, Column<const Real> ending) {
    const RecordCursor<V, const Real> cursor{ending, lane};
    visit_array(cursor, point_);
    for (int i = first_changing(); i < binding_.parameters.size(); ++i) cursor(binding_.parameters[i]);
    visit_array(cursor, marks_);
    cursor(elapsed_);
  }

  /// `word` is the entry's first.
  NEURVEC_HD void load_entry(int lane, Column<const Real> word) {
    const RecordCursor<V, const Real> cursor{word, lane};
    visit_arrays(cursor, point_, slope_);
    for (int i = first_changing(); i < binding_.parameters.size(); ++i) cursor(binding_.parameters[i]);
    cursor(elapsed_);
    cursor(value_);
    cursor(index_);
    cursor(kind_);
  }

  NEURVEC_SELDOM void pull_map(int map, const V& lanes, Values& bar) {
    bound().pull_back_map(map, lanes, point_, slope_, time_at(elapsed_), value_, marks_, weights_, bar,
                          time_bar_, latched_bar_, mark_bars_, adjoint_.gradient);
  }

  /// For the entries that `load_entry` has read in these lanes.
  NEURVEC_SELDOM void undo_entries(V lanes) {
    bind();
    for (int lane = 0; lane < M::width; ++lane) {
      if (M::lane(lanes, lane) == 0) continue;
      const Real kind = M::lane(kind_, lane);
      const Real index = M::lane(index_, lane);
      const V alike = lanes * is_equal(kind_, V(kind)) * is_equal(index_, V(index));
      undo(static_cast<TapeEntry>(int(kind)), int(index), alike);
      lanes -= alike;
    }
  }

  NEURVEC_HD V& height_bar(int peak) { return mark_bars_[mark::height(bound().event_count, peak)]; }
  NEURVEC_HD V& peak_time_bar(int peak) { return mark_bars_[mark::peak_time(bound().event_count, peak)]; }

  /// The lanes in which a peak's adjoints have not yet met the place where it was reached.
  NEURVEC_HD V is_pending(int peak) {
    return is_below(V(0), neurvec::fabs(height_bar(peak)) + neurvec::fabs(peak_time_bar(peak)));
  }

  NEURVEC_HD V peak_elapsed(int peak) const {
    return (marks_[mark::peak_time(bound().event_count, peak)] - start_) * direction_;
  }

  /// At `point_`. At a jump, its time is that of the jump.
  NEURVEC_SELDOM void pull_peak(int peak, const V& lanes, bool at_jump, Values& bar) {
    weights_[0] = height_bar(peak);
    weights_[1] = at_jump ? V(0) : peak_time_bar(peak);
    pull_map(first_cause_map() + bound().causes + peak, lanes, bar);
    if (at_jump) time_bar_[0] += keep_if(lanes, peak_time_bar(peak));
    set_where(lanes, height_bar(peak), V(0));
    set_where(lanes, peak_time_bar(peak), V(0));
  }

  ReverseLaunch<Real> launch_;
  /// A phase is recorded once for all launches, so it reads these in place of the launch's.
  V start_;
  V direction_;
  Binding<System, V> binding_;
  Adjoint<Bound, V> adjoint_;
  /// What resets have passed to the initial states; and the accumulators' adjoints during a run-in.
  Values initial_bar_;
  Values parked_bar_;
  /// Those of the run's end, with their adjoints.
  Vec<V, Bound::marks> marks_;
  Vec<V, Bound::marks> mark_bars_;
  /// These are 0 but within a jump.
  Vec<V, 1> time_bar_;
  Vec<V, Bound::latches> latched_bar_;
  Vec<V, Bound::weights> weights_;
  /// The entry in hand.
  Values point_;
  Values slope_;
  V elapsed_;
  V value_;
  V index_;
  V kind_;

 private:
  NEURVEC_HD int first_cause_map() const { return 1 + 2 * bound().event_count; }

  NEURVEC_HD void undo(TapeEntry kind, int index, const V& lanes) {
    Values& bar = adjoint_.state;
    if (kind == TapeEntry::retiming) undo_retiming(index, lanes);
    if (kind == TapeEntry::latching || kind == TapeEntry::firing)
      pull_map(1 + 2 * index + (kind == TapeEntry::firing ? 1 : 0), lanes, bar);
    if (kind == TapeEntry::firing)
      time_bar_[0] += keep_if(lanes * value_, mark_bars_[mark::first_time(index)]);
    if (kind == TapeEntry::peak) {
      const V reached = lanes * is_pending(index) *
                        is_at_most(neurvec::fabs(peak_elapsed(index) - elapsed_), time_tolerance(elapsed_));
      if (any(reached)) pull_peak(index, reached, true, bar);
    }
    if (kind < TapeEntry::setting) return;
    for (int i = 0; i < states(); ++i) {
      const bool parks = bound().is_accumulator(i) && (kind == TapeEntry::end_of_run_in || index == 1);
      if (kind == TapeEntry::setting && i == index) set_where(lanes, bar[i], V(0));
      if (kind == TapeEntry::end_of_run_in && parks) {
        set_where(lanes, parked_bar_[i], bar[i]);
        set_where(lanes, bar[i], V(0));
      }
      if (kind == TapeEntry::reset && parks) bar[i] += keep_if(lanes, parked_bar_[i]);
      if (kind == TapeEntry::reset && !parks && bound().is_compartment(i)) {
        initial_bar_[i] += keep_if(lanes, bar[i]);
        set_where(lanes, bar[i], V(0));
      }
    }
  }

  NEURVEC_HD void undo_retiming(int cause, const V& lanes) {
    V along(0);
    for (int i = 0; i < states(); ++i) along += keep_if(adjoint_.state[i], slope_[i] * adjoint_.state[i]);
    weights_[0] = time_bar_[0] + along;
    set_where(lanes, time_bar_[0], -along);
    if (cause >= 0) pull_map(first_cause_map() + cause, lanes, adjoint_.state);
  }

  const System& system_;
};

}  // namespace neurvec::detail

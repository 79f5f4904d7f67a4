// An integrator advances the trajectories in a pack of lanes by one step, and evaluates what they save. This
// one serves smooth systems; kernels/events/integrator.hpp has the one for systems with events, switches or
// summaries.
#pragma once

#include <neurvec/kernels/adaptive/driver.hpp>
#include <neurvec/kernels/adaptive/ensemble.hpp>

namespace neurvec::detail {

/// A system bound to its lanes' varying parameters, which change as trajectories come and go.
template <class System, class V>
struct Binding {
  using Bound = System;
  NEURVEC_HD void clear() {}
  NEURVEC_HD void update(const System& /*system*/) {}
  NEURVEC_HD const Bound& of(const System* system) const { return *system; }
};

template <Swept System, class V>
struct Binding<System, V> {
  Vec<V, System::varying> parameters;
  static const System& unbound();  // only its type is used
  using Bound = decltype(unbound().bind(parameters));
  Bound bound;

  NEURVEC_HD void clear() {
    NEURVEC_SIZED_LOOP(System::varying)
    for (int i = 0; i < System::varying; ++i) parameters[i] = V(0);
  }
  NEURVEC_SELDOM void update(const System& system) { bound = system.bind(parameters); }
  NEURVEC_HD const Bound& of(const System* /*system*/) const { return bound; }
};

/// One trajectory's column of an array that is laid out [row][trajectory].
template <class Number>
struct Column {
  Number* first;
  Index stride;

  NEURVEC_HD Number& operator[](int row) const { return first[row * stride]; }
};

/// Copies each V that it visits, in one lane, to or from the next number of a trajectory's record.
template <class V, class Number>
struct RecordCursor {
  Column<Number>& rest;
  int lane;

  NEURVEC_HD void operator()(V& word) const {
    if constexpr (requires { rest[0] = 0; }) {
      rest[0] = Math<V>::lane(word, lane);
    } else {
      Math<V>::set_lane(word, lane, rest[0]);
    }
    rest.first += rest.stride;
  }
};

template <class Scheme, class System, class V>
class Integrator {
 public:
  using Real = RealOf<V>;
  using Bound = typename Binding<System, V>::Bound;
  /// The values in a frame.
  static constexpr int outputs = System::dimension;

  Driver<Scheme, Bound, V> driver;

  NEURVEC_HD Integrator(const System& system, const Rules<V>& rules, const LaunchWindow<Real>& /*window*/)
      : system_(system), rules_(rules) {}

  NEURVEC_HD const Rules<V>& rules() const { return rules_; }
  NEURVEC_HD const Bound& bound() const { return binding_.of(&system_); }

  NEURVEC_HD void load_states(int lane, Column<const Real> inputs) {
    NEURVEC_SIZED_LOOP(outputs)
    for (int i = 0, n = driver.state.u.size(); i < n; ++i) M::set_lane(driver.state.u[i], lane, inputs[i]);
  }
  /// Takes effect with `bind`.
  NEURVEC_HD void load_parameters(int lane, Column<const Real> inputs) {
    int row = driver.state.u.size();
    if constexpr (Swept<System>) {
      NEURVEC_SIZED_LOOP(System::varying)
      for (int i = 0, n = binding_.parameters.size(); i < n; ++i)
        M::set_lane(binding_.parameters[i], lane, inputs[row++]);
    }
    M::set_lane(driver.start, lane, uses_time<V>(bound()) ? inputs[row] : 0);
  }
  /// Says which trajectory a lane holds, or with -1 that its results are ignored.
  NEURVEC_HD void assign(int /*lane*/, Index /*trajectory*/) {}

  /// Whether trajectories have their own starts; and then the elapsed time at which one does.
  NEURVEC_HD bool starts_late() const { return false; }
  NEURVEC_HD Real start_of(Column<const Real> /*inputs*/) const { return 0; }

  /// The elapsed time that its tally is to show.
  NEURVEC_HD Real reached(int lane) const { return M::lane(driver.state.elapsed, lane); }

  NEURVEC_HD void bind() { binding_.update(system_); }
  NEURVEC_HD void clear_parameters() { binding_.clear(); }

  /// A record is what a trajectory keeps between launches. It starts with the outputs at the run's start, and
  /// later at its end.
  NEURVEC_HD int record_words() const { return integrator_words(driver.state.u.size()); }
  NEURVEC_HD void load(int lane, Column<const Real> record) {
    driver.state.for_each_word(RecordCursor<V, const Real>{record, lane});
  }
  NEURVEC_HD void store(int lane, Column<Real> record) {
    driver.state.for_each_word(RecordCursor<V, Real>{record, lane});
  }

  /// Initialises every lane, from the states and parameters that were loaded.
  NEURVEC_HD void begin() {
    bind();
    driver.begin(bound(), rules_, driver.start, V(0));
  }
  NEURVEC_HD Status first_status(int /*lane*/) const {
    return rules_.span > 0 ? Status::running : Status::finished;
  }

  /// The parts of a step, in their order: see Driver and `run_adaptive`.
  NEURVEC_HD void attempt() { driver.attempt(bound(), rules_, V(rules_.span)); }
  NEURVEC_HD void review(LaneMask /*busy*/) { driver.review(bound(), rules_); }
  NEURVEC_HD void judge() { driver.judge(bound(), rules_); }
  NEURVEC_HD void locate_end(const V& /*next_save*/) {}
  /// The frames up to this elapsed time belong to the step.
  NEURVEC_HD const V& horizon() const { return driver.step_end; }
  /// Whether `prepare` must come before `frame_at`. The caller sees to that.
  NEURVEC_HD bool claim_preparation() { return true; }
  NEURVEC_HD void prepare() { driver.prepare_interpolant(bound(), rules_); }
  NEURVEC_HD void frame_at(const V& elapsed, Vec<V, outputs>& values) const {
    const V share = driver.share_at(elapsed);
    NEURVEC_SIZED_LOOP(outputs)
    for (int i = 0, n = values.size(); i < n; ++i) values[i] = driver.interpolate(i, share);
  }
  NEURVEC_HD bool may_settle() const { return driver.may_settle(rules_); }
  NEURVEC_HD void settle() { driver.settle(rules_); }
  NEURVEC_HD void conclude() { driver.conclude(rules_); }
  NEURVEC_HD void follow_up() { driver.follow_up(rules_); }

  NEURVEC_HD LaneMask stopping() const { return driver.stopping(rules_); }
  NEURVEC_HD Status status(int lane) const { return driver.status(rules_, lane); }

  /// `evaluate_outputs` computes every lane's outputs and summaries at its current state, and `store_outputs`
  /// stores one lane's. A smooth system saves only its states.
  NEURVEC_HD void evaluate_outputs() {}
  NEURVEC_HD void store_outputs(int /*lane*/, Index /*trajectory*/, Index /*stride*/, bool /*ended*/,
                                bool /*failed*/, Column<Real> /*record*/) const {}

  NEURVEC_HD void note_saved(int /*lane*/, const Vec<V, outputs>& /*values*/, Real /*elapsed*/) const {}

 private:
  using M = Math<V>;

  const System& system_;
  Rules<V> rules_;
  Binding<System, V> binding_;
};

}  // namespace neurvec::detail

// Tells when a trajectory has reached its steady state, or never will. It gets there by stepping, so the
// state is the one that it really approaches, and keeps what its equations conserve. The stiff scheme's steps
// grow geometrically at the end, where each acts as an iteration of Newton's method.
#pragma once

#include <neurvec/kernels/events/event_state.hpp>
#include <neurvec/kernels/events/launch.hpp>

namespace neurvec::detail {

/// It changes only the lanes that it is given. Like StepReader, it is a base of its `Owner`.
template <class Owner, class V>
class SteadyState {
 public:
  using Real = RealOf<V>;

  NEURVEC_SELDOM void begin() {
    window_start() = state().elapsed;
    window_steps() = V(0);
    level_since() = resting_since() = V(-1);
    for (int i = 0; i < states(); ++i) {
      steepest(i) = neurvec::fabs(state().slope[i]);
      low(i) = high(i) = rest(i) = state().u[i];
      last_low(i) = last_high(i) = V(Limits<Real>::not_a_number());
    }
  }

  /// After a step that these lanes have accepted. `rounding` is scratch space.
  template <class Values>
  NEURVEC_SELDOM void observe(const V& lanes, Values& rounding) {
    bound().slope_rounding(state().u, owner().driver.time(owner().rules()), rounding);
    // A tangent whose terms cancel is all rounding error, so none has less of that than its state.
    for (int own = owner().primal_states(), i = own; i < states(); ++i)
      rounding[i] = raise_to(rounding[i], rounding[i % own]);
    V level(1);
    V flattened(1);
    V largest = state().elapsed;
    for (int i = 0; i < states(); ++i) {
      const V& u = state().u[i];
      const V slope = neurvec::fabs(state().slope[i]);
      set_where(lanes, steepest(i), raise_to(steepest(i), slope));
      set_where(lanes, low(i), lower_to(low(i), u));
      set_where(lanes, high(i), raise_to(high(i), u));
      const V noise = is_at_most(slope, V(slope_roundings * Limits<Real>::epsilon) * rounding[i]);
      const V flat = is_at_most(slope, V(Real(1e-3)) * steepest(i));
      const V spent = is_at_most(slope, V(slope_roundings * Limits<Real>::epsilon) * steepest(i));
      const V ahead = state().elapsed * pick(spent, V(10), V(look_ahead));
      level *= either(noise, flat * is_at_most(slope * ahead, tolerance(i)));
      flattened *= either(noise, flat);
      largest = raise_to(largest, neurvec::fabs(u));
    }
    const V due = is_at_most(V(owner().open_end().earliest), state().elapsed);
    const V free = due * is_at_most(V(owner().rules().span), owner().event_state().next_jump);
    end(lanes * is_at_most(V(endless_span<Real>), largest), termination::grows);
    end(stays_at_rest(lanes, comes_to_rest(lanes, level * free)), termination::completed);
    window_steps() += lanes * due;
    const V closing = lanes * is_at_most(least_window_steps(), window_steps()) *
                      is_at_most(V(2) * window_start(), state().elapsed);
    if (any(closing)) close_window(closing, flattened * free);
  }

 private:
  friend Owner;
  SteadyState() = default;

  /// A state is at rest if its slope is within this many times the bound on its rounding error; or if the
  /// slope has fallen, and would not move it by its tolerance in `look_ahead` times the elapsed time. Ten
  /// times will do for one that has fallen to the rounding of its greatest value, as after friction or in an
  /// algebraic decay.
  static constexpr Real slope_roundings = 4;
  static constexpr auto look_ahead = Real(sizeof(Real) == 4 ? 1e3 : 1e8);

  NEURVEC_HD Owner& owner() { return static_cast<Owner&>(*this); }
  NEURVEC_HD const auto& bound() { return owner().bound(); }
  NEURVEC_HD auto& state() { return owner().driver.state; }
  NEURVEC_HD int states() { return state().u.size(); }

  NEURVEC_HD V& word(int index) {
    auto& marks = owner().event_state().marks;
    return marks[marks.size() - mark::settling_count(states()) + index];
  }
  /// Oscillation shows in windows of time, each at least as long as all before it.
  NEURVEC_HD V& window_start() { return word(0); }
  NEURVEC_HD V& window_steps() { return word(1); }
  /// Since when its slopes have been those of a rest, and since when it has been at rest; or -1.
  NEURVEC_HD V& level_since() { return word(2); }
  NEURVEC_HD V& resting_since() { return word(3); }
  /// A state's greatest |slope|; its range in this window and in the last; and its last value until it comes
  /// to rest.
  NEURVEC_HD V& steepest(int i) { return word(4 + 6 * i); }
  NEURVEC_HD V& low(int i) { return word(5 + 6 * i); }
  NEURVEC_HD V& high(int i) { return word(6 + 6 * i); }
  NEURVEC_HD V& last_low(int i) { return word(7 + 6 * i); }
  NEURVEC_HD V& last_high(int i) { return word(8 + 6 * i); }
  NEURVEC_HD V& rest(int i) { return word(9 + 6 * i); }

  NEURVEC_HD V tolerance(int i) {
    return mul_add(V(owner().rules().control.rtol), neurvec::fabs(state().u[i]),
                   state().atol[i] + state().noise_atol);
  }

  /// An oscillation that loses under 1% in so many steps would not die out within max_steps.
  NEURVEC_HD V least_window_steps() {
    return V(raise_to(Real(1000), Real(owner().rules().control.max_steps) * Real(1e-3)));
  }

  NEURVEC_HD void end(const V& lanes, int code) {
    V& termination = owner().event_state().termination;
    set_where(lanes * is_equal(termination, V(0)), termination, V(Real(code)));
  }

  /// An atol, or the rounding of a fast exchange, may hide the end of a decay in the slopes. So a trajectory
  /// whose steps still move it is given four times as long.
  NEURVEC_HD V comes_to_rest(const V& lanes, const V& level) {
    const V searching = lanes * is_below(resting_since(), V(0));
    V still(1);
    for (int own = owner().primal_states(), i = 0; i < states(); ++i) {
      const V& u = state().u[i];
      const V slack =
          bound().has_relative_states ? V(owner().rules().control.rtol) * neurvec::fabs(u) : tolerance(i);
      still *= is_at_most(neurvec::fabs(u - rest(i)),
                          mul_add(V(32 * Limits<Real>::epsilon), neurvec::fabs(state().u[i % own]), slack));
      set_where(searching, rest(i), u);
    }
    set_where(lanes, level_since(),
              pick(level, pick(is_below(level_since(), V(0)), state().elapsed, level_since()), V(-1)));
    return level * either(either(still, V(1) - searching), is_at_most(V(4) * level_since(), state().elapsed));
  }

  /// Equations that read the time may stir again, so they are followed for `look_ahead` times as long.
  /// Rounding may drift along a conserved quantity over such a time, so the state is then put back.
  NEURVEC_HD V stays_at_rest(const V& lanes, const V& resting) {
    if (!bound().reads_time) return lanes * resting;
    const V arriving = lanes * resting * is_below(resting_since(), V(0));
    set_where(lanes, resting_since(), pick(resting, pick(arriving, state().elapsed, resting_since()), V(-1)));
    const V staying =
        lanes * resting *
        is_at_most(raise_to(resting_since(), V(owner().rules().scale)) * V(look_ahead), state().elapsed);
    for (int i = 0; i < states(); ++i) set_where(staying, state().u[i], rest(i));
    return staying;
  }

  /// If every state has the range that it had in the last window, the trajectory oscillates; or it is steady,
  /// if those are within the noise of an explicit scheme's steps. It grows if no range has narrowed in a long
  /// window, and one has widened. Neither ends one that an event may still stop.
  NEURVEC_SELDOM void close_window(const V& lanes, const V& flattened) {
    // The range of a chaotic state recurs only roughly.
    const V share =
        V(Real(0.005)) * lower_to(raise_to(window_steps() / (V(4) * least_window_steps()), V(1)), V(30));
    V recurs(1);
    V swings(0);
    V narrowed(0);
    V widened(0);
    for (int i = 0; i < states(); ++i) {
      const V width = high(i) - low(i);
      const V last_width = last_high(i) - last_low(i);
      const V shift = raise_to(neurvec::fabs(low(i) - last_low(i)), neurvec::fabs(high(i) - last_high(i)));
      const V slack = mul_add(share, width, tolerance(i));
      const V noise = is_at_most(width, V(30) * tolerance(i));
      recurs *= is_equal(last_width, last_width) * is_at_most(shift, pick(noise, V(10) * slack, slack));
      swings = either(swings, V(1) - noise);
      narrowed = either(narrowed, is_below(mul_add(V(Real(1.005)), width, tolerance(i)), last_width));
      widened = either(widened, (V(1) - noise) * is_below(V(Real(1.5)) * last_width, width));
      set_where(lanes, last_low(i), low(i));
      set_where(lanes, last_high(i), high(i));
      set_where(lanes, low(i), state().u[i]);
      set_where(lanes, high(i), state().u[i]);
    }
    if (!bound().may_stop) {
      end(lanes * recurs * (V(1) - swings) * flattened, termination::completed);
      end(lanes * recurs * swings, termination::oscillates);
      end(lanes * widened * (V(1) - narrowed) * is_at_most(V(32) * least_window_steps(), window_steps()),
          termination::grows);
    }
    set_where(lanes, window_start(), state().elapsed);
    set_where(lanes, window_steps(), V(0));
  }
};

}  // namespace neurvec::detail

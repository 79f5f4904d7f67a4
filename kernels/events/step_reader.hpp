// The root functions of a hybrid system along the step that has just been tried. Positions in the step are
// shares theta of it, from 0 to 1.
#pragma once

#include <neurvec/kernels/adaptive/trial.hpp>
#include <neurvec/kernels/events/event_state.hpp>

namespace neurvec::detail {

template <class System, class StepDriver, class V>
class StepReader {
 public:
  using Real = RealOf<V>;

  /// Every g at one point, and dg/dtheta.
  struct Values {
    Vec<V, System::functions> value;
    Vec<V, System::functions> rate;
  };
  /// Those, and the position of each located switch.
  struct Reading : Values {
    Vec<V, System::located> position;
  };

  /// theta where the step now ends; and the readings at its start and there.
  V end;
  Reading first;
  Reading last;

  NEURVEC_HD StepReader(const System& system, const Rules<V>& rules, StepDriver& driver)
      : system_(system), rules_(rules), driver_(driver) {}

  NEURVEC_HD const System& system() const { return system_; }
  NEURVEC_HD const Rules<V>& rules() const { return rules_; }
  NEURVEC_HD const StepDriver& driver() const { return driver_; }
  NEURVEC_HD int function_count() const { return last.value.size(); }
  NEURVEC_HD int crossings() const { return function_count() - system_.peaks; }

  NEURVEC_HD V is_on(int crossing, const V& margin) const {
    return system_.is_strict(crossing) ? is_below(V(0), margin) : is_at_most(V(0), margin);
  }

  /// Reads both ends of the step. It never branches.
  NEURVEC_HD void open() {
    end = V(1);
    if (function_count() == 0) return;
    if (driver_.stepper.stiff) {
      // f magnifies a stiff state's error by its eigenvalue, so the rates come from the dense output.
      driver_.prepare_interpolant(system_, rules_);
      read_prepared(V(0), first);
      read_prepared(V(1), last);
      return;
    }
    const V h = driver_.length * V(rules_.direction);
    read(driver_.state.u, driver_.state.slope, driver_.state.elapsed, V(1), first);
    read(driver_.stepper.next, driver_.stepper.next_slope(), driver_.step_end, V(1), last);
    NEURVEC_SIZED_LOOP(System::functions)
    for (int i = 0, n = function_count(); i < n; ++i) {
      first.rate[i] *= h;
      last.rate[i] *= h;
    }
  }

  /// Must follow `open`.
  NEURVEC_HD void note_opened() { prepared_ = driver_.stepper.stiff && function_count() > 0; }

  /// Whether the step's dense output is still to be built. The caller must then do so.
  NEURVEC_HD bool claim_preparation() {
    const bool wanting = !prepared_;
    prepared_ = true;
    return wanting;
  }

  NEURVEC_HD V elapsed_at(const V& share) const {
    const auto& state = driver_.state;
    const V within = state.elapsed + mul_add(share, driver_.length, state.compensation);
    return M::choose_if_less(share, V(1), lower_to(driver_.step_end, within), driver_.step_end);
  }
  NEURVEC_HD V time_at(const V& elapsed) const {
    return mul_add(V(rules_.direction), elapsed, driver_.start);
  }
  NEURVEC_HD V state_at(int i, const V& share) const {
    return exact_at_end(i, share, driver_.interpolate(i, share));
  }
  /// Also sets du/dtheta.
  NEURVEC_HD V state_at(int i, const V& share, V& rate) const {
    return exact_at_end(i, share, dense_value(driver_.stepper, driver_.state.u, i, share, rate));
  }

  /// The smallest difference in theta that the time can resolve. A float's time is compensated, or each of
  /// many events would come a little late.
  NEURVEC_HD V resolution() const {
    const V steps = driver_.age(rules_) / driver_.length;
    return V(Limits<Real>::epsilon) * (sizeof(Real) == 4 ? lower_to(steps, V(1)) : steps);
  }

  /// It is compiled once, so that the same point always gives the same bits, and so the same truths.
  NEURVEC_SELDOM void read(const State<System, V>& u, const State<System, V>& du, const V& elapsed,
                           const V& dt, Reading& reading) const {
    system_.root_functions(u, du, time_at(elapsed), dt, reading.value, reading.rate, reading.position);
  }

  NEURVEC_HD void read_within(const V& share, Reading& reading) {
    if (claim_preparation()) driver_.prepare_interpolant(system_, rules_);
    read_prepared(share, reading);
  }

  /// The same into `scratch`.
  NEURVEC_HD const Reading& reading_at(const V& share) {
    read_within(share, scratch_);
    return scratch_;
  }

 protected:
  /// Only the states that root functions read are set.
  State<System, V> u_;
  State<System, V> du_;

 private:
  using M = Math<V>;

  NEURVEC_HD V exact_at_end(int i, const V& share, const V& interpolated) const {
    return M::choose_if_less(share, V(1), interpolated, driver_.stepper.next[i]);
  }

  NEURVEC_SELDOM void read_prepared(const V& share, Reading& reading) {
    NEURVEC_SIZED_LOOP(8)
    for (int place = 0; place < system_.root_inputs; ++place) {
      const int i = system_.root_input(place);
      u_[i] = state_at(i, share, du_[i]);
    }
    read(u_, du_, M::choose_if_less(V(0), share, elapsed_at(share), driver_.state.elapsed),
         driver_.length * V(rules_.direction), reading);
  }

  const System& system_;
  const Rules<V>& rules_;
  StepDriver& driver_;
  bool prepared_ = false;
  Reading scratch_;
};

}  // namespace neurvec::detail

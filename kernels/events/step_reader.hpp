// The root functions of a hybrid system along the step that has just been tried. Positions in the step are
// shares theta of it, from 0 to 1.
#pragma once

#include <neurvec/kernels/adaptive/trial.hpp>
#include <neurvec/kernels/events/event_state.hpp>

namespace neurvec::detail {

/// It is a base of its `Owner`, the integrator, which has the system, the rules and the driver. If it held
/// references to those instead, a GPU could not keep the integrator in registers.
template <class Owner, class System, class V>
class StepReader {
 public:
  using Real = RealOf<V>;

  /// A pack builds its dense output when it first needs it. A GPU's thread builds it in one place, where the
  /// others of its warp do, and after which the stages hold no registers.
  static constexpr bool prepares_ahead = Math<V>::width == 1;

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
  NEURVEC_CARRIED(Reading, first);
  NEURVEC_CARRIED(Reading, last);

  NEURVEC_HD const System& system() const { return static_cast<const Owner&>(*this).bound(); }
  NEURVEC_HD const Rules<V>& rules() const { return static_cast<const Owner&>(*this).rules(); }
  NEURVEC_HD const auto& driver() const { return static_cast<const Owner&>(*this).driver; }
  NEURVEC_HD auto& driver() { return static_cast<Owner&>(*this).driver; }
  NEURVEC_HD int function_count() const { return last.value.size(); }
  NEURVEC_HD int crossings() const { return function_count() - system().peaks; }

  NEURVEC_HD V is_on(int crossing, const V& margin) const {
    return system().is_strict(crossing) ? is_below(V(0), margin) : is_at_most(V(0), margin);
  }

  /// Reads both ends of the step. It never branches.
  NEURVEC_HD void open() {
    end = V(1);
    if (function_count() == 0) return;
    if (driver().stepper.stiff) {
      // f magnifies a stiff state's error by its eigenvalue, so the rates come from the dense output.
      driver().prepare_interpolant(system(), rules());
      read_prepared(V(0), first);
      read_prepared(V(1), last);
      return;
    }
    const V h = driver().length * V(rules().direction);
    read(driver().state.u, driver().state.slope, driver().state.elapsed, V(1), first);
    read(driver().stepper.next, driver().stepper.next_slope(), driver().step_end, V(1), last);
    NEURVEC_SIZED_LOOP(System::functions)
    for (int i = 0, n = function_count(); i < n; ++i) {
      first.rate[i] *= h;
      last.rate[i] *= h;
    }
  }

  /// Must follow `open`.
  NEURVEC_HD void note_opened() { prepared_ = driver().stepper.stiff && function_count() > 0; }

  NEURVEC_HD bool is_prepared() const { return prepared_; }
  /// Whether the step's dense output is still to be built. The caller must then do so.
  NEURVEC_HD bool claim_preparation() {
    const bool wanting = !prepares_ahead && !prepared_;
    prepared_ = true;
    return wanting;
  }

  NEURVEC_HD V elapsed_at(const V& share) const {
    const auto& state = driver().state;
    const V within = state.elapsed + mul_add(share, driver().length, state.compensation);
    return M::choose_if_less(share, V(1), lower_to(driver().step_end, within), driver().step_end);
  }
  NEURVEC_HD V time_at(const V& elapsed) const {
    return mul_add(V(rules().direction), elapsed, driver().start);
  }
  NEURVEC_HD V state_at(int i, const V& share) const {
    return exact_at_end(i, share, driver().interpolate(i, share));
  }
  /// Also sets du/dtheta.
  NEURVEC_HD V state_at(int i, const V& share, V& rate) const {
    return exact_at_end(i, share, dense_value(driver().stepper, driver().state.u, i, share, rate));
  }

  /// The smallest difference in theta that the time can resolve. A float's time is compensated, or each of
  /// many events would come a little late.
  NEURVEC_HD V resolution() const {
    const V steps = driver().age(rules()) / driver().length;
    return V(Limits<Real>::epsilon) * (sizeof(Real) == 4 ? lower_to(steps, V(1)) : steps);
  }

  /// It is compiled once, so that the same point always gives the same bits, and so the same truths.
  NEURVEC_SELDOM void read(const State<System, V>& u, const State<System, V>& du, const V& elapsed,
                           const V& dt, Reading& reading) const {
    system().root_functions(u, du, time_at(elapsed), dt, reading.value, reading.rate, reading.position);
  }

  NEURVEC_HD void read_within(const V& share, Reading& reading) {
    if (claim_preparation()) driver().prepare_interpolant(system(), rules());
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
  friend Owner;
  template <class, class, class>
  friend class RootFinder;
  StepReader() = default;

  using M = Math<V>;

  NEURVEC_HD V exact_at_end(int i, const V& share, const V& interpolated) const {
    return M::choose_if_less(share, V(1), interpolated, driver().stepper.next[i]);
  }

  NEURVEC_SELDOM void read_prepared(const V& share, Reading& reading) {
    NEURVEC_SIZED_LOOP(8)
    for (int place = 0; place < system().root_inputs; ++place) {
      const int i = system().root_input(place);
      u_[i] = state_at(i, share, du_[i]);
    }
    read(u_, du_, M::choose_if_less(V(0), share, elapsed_at(share), driver().state.elapsed),
         driver().length * V(rules().direction), reading);
  }

  bool prepared_ = false;
  Reading scratch_;
};

}  // namespace neurvec::detail

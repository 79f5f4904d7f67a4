// One trajectory with adaptive steps, for a caller's own kernel. The schemes are Tsit5, Dop853, and Rodas5P
// for stiff systems.
#pragma once

#include <neurvec/kernels/adaptive/driver.hpp>

namespace neurvec {

/// An accepted step, as the observer of `solve` sees it.
template <class Scheme, class System, class Real>
class AcceptedStep {
 public:
  NEURVEC_HD AcceptedStep(const System& system, const detail::Rules<Real>& rules,
                          detail::Driver<Scheme, System, Real>& driver)
      : system_(system), rules_(rules), driver_(driver) {}

  NEURVEC_HD Real from() const { return driver_.time(rules_); }
  NEURVEC_HD Real to() const { return driver_.start + rules_.direction * driver_.step_end; }
  /// At `to()`.
  NEURVEC_HD const State<System, Real>& state() const { return driver_.stepper.next; }

  /// The state at a time within the step.
  NEURVEC_HD State<System, Real> at(Real t) {
    if (!prepared_) driver_.prepare_interpolant(system_, rules_);
    prepared_ = true;
    const Real share = driver_.share_at((t - driver_.start) * rules_.direction);
    State<System, Real> u;
    NEURVEC_UNROLL(System::dimension)
    for (int i = 0; i < System::dimension; ++i) u[i] = driver_.interpolate(i, share);
    return u;
  }

 private:
  const System& system_;
  const detail::Rules<Real>& rules_;
  detail::Driver<Scheme, System, Real>& driver_;
  bool prepared_ = false;
};

struct NoObserver {
  template <class Step>
  NEURVEC_HD void operator()(Step& /*step*/) const {}
};

/// Advances `u` from `start` to `end`, which may be earlier, and calls `observe(AcceptedStep&)` after each
/// accepted step. If the trajectory fails, `u` is the last state that it reached.
template <class Scheme, class System, class Real, int D, class Observer = NoObserver>
NEURVEC_HD Tally<Real> solve(const System& system, Vec<Real, D>& u, RealOf<Real> start, RealOf<Real> end,
                             const Control<Real>& control = {}, Observer&& observe = {}) {
  Tally<Real> tally{.status = start == end ? Status::finished : Status::running};
  if constexpr (detail::check_system<System, Real>()) {
    const auto rules = detail::Rules<Real>::of(control, end - start);
    detail::Driver<Scheme, System, Real> driver;
    driver.state.u = u;
    driver.start = start;
    driver.begin(system, rules, driver.start, 0);
    while (tally.status == Status::running) {
      driver.attempt(system, rules, rules.span);
      driver.review(system, rules);
      driver.judge(system, rules);
      if (driver.error < 1) {
        AcceptedStep<Scheme, System, Real> accepted(system, rules, driver);
        observe(accepted);
      }
      ++(driver.error < 1 ? tally.accepted : tally.rejected);
      driver.settle(rules);
      driver.conclude(rules);
      driver.follow_up(rules);
      tally.status = driver.status(rules, 0);
      if (tally.status == Status::running && tally.accepted + tally.rejected >= control.max_steps)
        tally.status = Status::out_of_steps;
    }
    u = driver.state.u;
    tally.elapsed = rules.direction * driver.state.elapsed;
    tally.stiff_steps = detail::Rosenbrock<Scheme> ? tally.accepted : 0;
  }
  return tally;
}

}  // namespace neurvec

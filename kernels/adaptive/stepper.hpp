// What the adaptive driver asks of a scheme. A `Stepper<Scheme, System, V>` tries one step of length h from
// (t, u) in every lane. Within the step, theta = (time - t) / h runs from 0 to 1.
//
//   take(system, u, slope, t, h)   given slope = f(t, u), sets `next` = u(t + h) and `next_slope()`. It also
//                                  sets `point` and `point_slope()`, a second state at t + h with its f.
//   error(weights, h, rtol)        sum_i (weights_i e_i)^2, where e is the local error estimate
//   prepare(system, u, t, h)       builds the dense output of the observed states
//   prepare_unobserved(u, h)       and then that of the others
//   interpolate(u, i, theta)       the dense output of state i
//   rate(u, i, theta)              its derivative by theta
//
// A large system's arrays are all members, so that whoever makes a Stepper decides where they lie.
#pragma once

#include <neurvec/kernels/stages.hpp>
#include <neurvec/kernels/system.hpp>
#include <neurvec/kernels/tuning.hpp>

namespace neurvec::detail {

template <class Scheme, class System, class V>
struct Stepper;

template <class Scheme>
concept Rosenbrock = requires { Scheme::rosenbrock(); };

/// rtol and rtol^(1/8). Error estimates of different orders are compared through its powers.
template <class Real>
struct Relative {
  Real tolerance = 0;
  Real eighth_root = 0;
};

/// The count of the first states, which f may read. Any others are quadratures: integrals for summaries.
template <class System>
inline constexpr int fed_back = System::dimension;
template <class System>
  requires(System::integrals > 0)
inline constexpr int fed_back<System> = System::dimension - System::integrals;

/// Whether an output or a root function reads this state, so that most steps need its dense output.
template <class System>
NEURVEC_HD bool is_observed([[maybe_unused]] int state) {
  if constexpr (requires { System::is_observed(0); }) {
    return System::is_observed(state);
  } else {
    return true;
  }
}

/// f(t, u), compiled out of line, for a caller that seldom runs.
template <class System, class V>
NEURVEC_SELDOM void evaluate_apart(const System& system, const State<System, V>& u, State<System, V>& du,
                                   const V& t) {
  evaluate(system, u, du, t);
}

}  // namespace neurvec::detail

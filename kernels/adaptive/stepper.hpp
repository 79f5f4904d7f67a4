// What the adaptive driver asks of a scheme. A `Stepper<Scheme, System, V>` tries one step of length h from
// (t, u) in every lane. Within the step, theta = (time - t) / h runs from 0 to 1.
//
//   take(system, u, slope, t, h)   given slope = f(t, u), sets `next` = u(t + h) and `next_slope()`. It also
//                                  sets `point` and `point_slope()`, a second state at t + h with its f.
//                                  It returns about 1 / (1 + gamma h |lambda|), for the fastest mode.
//   error(weights, h, rtol)        sum_i (weights_i e_i)^2, where e is the local error estimate
//   prepare(system, u, t, h)       builds the dense output of the observed states
//   prepare_unobserved(system, u, h)  and then that of the others
//
// Its dense output is `term_count` arrays of `terms`: see `dense_value`. It also says whether it is `stiff`,
// and has the `error_order` of its estimate, its `first_stage()`, and the diagonal `gamma` of its tableau.
//
// A large system's arrays are all members, so that whoever makes a Stepper decides where they lie.
#pragma once

#include <neurvec/kernels/placement.hpp>
#include <neurvec/kernels/rough.hpp>
#include <neurvec/kernels/stages.hpp>
#include <neurvec/kernels/system.hpp>
#include <neurvec/kernels/tuning.hpp>

namespace neurvec::detail {

template <class Scheme, class System, class V>
struct Stepper;

template <class Scheme>
concept Rosenbrock = requires { Scheme::rosenbrock(); };

/// A system that host/compile has written.
template <class System>
concept Generated = requires(const System& system) { system.has_siphons + system.in_siphon(0); };

/// rtol and rtol^(1/8). Error estimates of different orders are compared through its powers.
template <class Scalar>
struct RelativeTolerance {
  Scalar tolerance;
  Scalar eighth_root;
};

template <class V>
using Relative = RelativeTolerance<ScalarOf<V>>;

/// Sets all the terms of state i.
template <class Values, int Count, class... V>
NEURVEC_HD void set_terms(Vec<Values, Count>& terms, int i, const V&... values) {
  static_assert(sizeof...(V) == Count);
  int term = 0;
  ((terms[term++][i] = values), ...);
}

/// State i at theta = s: u + s (terms[0] + (1 - s) (terms[1] + s (terms[2] + (1 - s) (...)))).
template <class Stepper, class V, int D>
NEURVEC_HD V dense_value(const Stepper& stepper, const Vec<V, D>& u, int i, const V& s) {
  const V rest = V(1) - s;
  V sum = stepper.terms[stepper.term_count - 1][i];
  NEURVEC_SIZED_LOOP(8)
  for (int term = stepper.term_count - 2; term >= 0; --term)
    sum = mul_add(sum, term % 2 == 0 ? rest : s, stepper.terms[term][i]);
  return mul_add(sum, s, u[i]);
}

/// The same value, with its derivative by theta.
template <class Stepper, class V, int D>
NEURVEC_HD V dense_value(const Stepper& stepper, const Vec<V, D>& u, int i, const V& s, V& rate) {
  const V rest = V(1) - s;
  V sum = stepper.terms[stepper.term_count - 1][i];
  V change(0);
  NEURVEC_SIZED_LOOP(8)
  for (int term = stepper.term_count - 2; term >= 0; --term) {
    change = term % 2 == 0 ? mul_add(change, rest, -sum) : mul_add(change, s, sum);
    sum = mul_add(sum, term % 2 == 0 ? rest : s, stepper.terms[term][i]);
  }
  rate = mul_add(change, s, sum);
  return mul_add(sum, s, u[i]);
}

/// The count of the last states, which f does not read: quadratures, the integrals of summaries.
template <class System>
NEURVEC_HD constexpr int integrals_of([[maybe_unused]] const System& system) {
  if constexpr (requires { System::outputs + system.integrals; }) {
    return system.integrals;
  } else {
    return 0;
  }
}

/// Whether an output or a root function reads this state, so that most steps need its dense output.
template <class System>
NEURVEC_HD bool is_observed([[maybe_unused]] const System& system, [[maybe_unused]] int state) {
  if constexpr (requires { system.is_observed(0); }) {
    return system.is_observed(state);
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

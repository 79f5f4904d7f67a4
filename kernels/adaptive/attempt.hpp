// What the adaptive driver asks of a scheme. An `Attempt<Scheme, System, V>` tries one step in every lane:
//
//   take(system, u, slope, t, h)   sets `next` and `next_slope()`, and `point` and `point_slope()`, which are
//                                  another state and its slope at the step's end
//   error(weights, h, rtol)        the sum of the squares of the error times `weights`
//   prepare(system, u, t, h)       must come before these two, and for a state that is not observed, so must
//                                  prepare_unobserved(u, h)
//   interpolate(u, i, s)           state i after the share s of the step
//   rate(u, i, s)                  its derivative by s
//
// A large system's arrays are all members, so that whoever makes an Attempt decides where they lie.
#pragma once

#include <neurvec/kernels/system.hpp>
#include <neurvec/kernels/tuning.hpp>

namespace neurvec::detail {

template <class Scheme, class System, class V>
struct Attempt;

template <class Scheme>
concept Rosenbrock = requires { Scheme::rosenbrock(); };

/// A relative tolerance, with what error estimates need of it.
template <class Real>
struct Relative {
  Real tolerance = 0;
  Real eighth_root = 0;
};

/// The first states, which the equations may read. Any others are integrals.
template <class System>
inline constexpr int fed_back = System::dimension;
template <class System>
  requires(System::integrals > 0)
inline constexpr int fed_back<System> = System::dimension - System::integrals;

/// Whether a state is read between the ends of steps as a matter of course.
template <class System>
NEURVEC_HD bool is_observed([[maybe_unused]] int state) {
  if constexpr (requires { System::is_observed(0); }) {
    return System::is_observed(state);
  } else {
    return true;
  }
}

/// The equations, for a caller that seldom runs.
template <class System, class V>
NEURVEC_SELDOM void evaluate_apart(const System& system, const State<System, V>& u, State<System, V>& du,
                                   const V& t) {
  evaluate(system, u, du, t);
}

/// `Row::weight(j)` is known when compiling, so zeros cost nothing.
template <class Row, int Column, class V>
NEURVEC_HD void add_weighted([[maybe_unused]] const V& stage, [[maybe_unused]] V& sum) {
  [[maybe_unused]] constexpr auto weight = RealOf<V>(Row::weight(Column));
  if constexpr (weight == 1) {
    sum += stage;
  } else if constexpr (weight != 0) {
    sum = mul_add(V(weight), stage, sum);
  }
}

/// `first` plus state i of the first stages, weighted. The newest comes last, since the others need not wait
/// for it.
template <class Row, class V, int D, int S, int... Column>
NEURVEC_HD V plus_weighted(const V& first, const Vec<Vec<V, D>, S>& stages, [[maybe_unused]] int i,
                           Indices<Column...> /*columns*/) {
  V sum;
  sum = first;
  (add_weighted<Row, Column>(stages[Column][i], sum), ...);
  return sum;
}

template <class Row>
NEURVEC_HD constexpr int first_used() {
  int column = 0;
  while (Row::weight(column) == 0) ++column;
  return column;
}

/// The weights after the first that is used, in units of it.
template <class Row>
struct InUnits {
  static NEURVEC_HD constexpr double weight(int column) {
    return column > first_used<Row>() ? Row::weight(column) / Row::weight(first_used<Row>()) : 0;
  }
};

/// The weighted sum in units of the row's first weight, which saves a multiplication for each state.
template <class Row, class V, int D, int S, int... Column>
NEURVEC_HD V weighted(const Vec<Vec<V, D>, S>& stages, int i, Indices<0, Column...> /*columns*/) {
  constexpr int first = first_used<Row>();
  return plus_weighted<InUnits<Row>>(stages[first][i], stages, i, Indices<Column...>{});
}

/// `factor` times that unit.
template <class Row, class V>
NEURVEC_HD V times_unit(const V& factor) {
  constexpr auto unit = RealOf<V>(Row::weight(first_used<Row>()));
  return factor * V(unit);
}

}  // namespace neurvec::detail

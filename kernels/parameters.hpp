// Gives each trajectory of an ensemble its own parameters.
//
//   struct Oscillator {
//     static constexpr int dimension = 2;
//     template <class V>
//     NEURVEC_HD void derivative(const Vec<V, 2>& u, Vec<V, 2>& du, const Vec<V, 1>& p) const;  // or (u, du,
//     p, t)
//   };
//   cuda::integrate<Rk4>(with_parameters<1>(Oscillator{}), ensemble, stream);
//
// They are the rows of the ensemble's `initial` that follow the states.
#pragma once

#include <neurvec/kernels/system.hpp>

namespace neurvec {
namespace detail {

template <class System, class V, int Count>
concept AutonomousWith = requires(const System& system, const State<System, V>& u, State<System, V>& du,
                                  const Vec<V, Count>& p) { system.derivative(u, du, p); };

template <class System, class V, int Count>
concept TimeDependentWith = requires(const System& system, const State<System, V>& u, State<System, V>& du,
                                     const Vec<V, Count>& p, const V& t) { system.derivative(u, du, p, t); };

/// A system with the parameters of some lanes.
template <class System, class V, int Count>
struct BoundParameters {
  static_assert(
      AutonomousWith<System, V, Count> || TimeDependentWith<System, V, Count>,
      "with_parameters<N> needs a const member `derivative(const Vec<V, dimension>& u, Vec<V, dimension>& "
      "du, const Vec<V, N>& p)`, with `const V& t` as a fourth argument if it depends on time");
  static constexpr int dimension = System::dimension;
  static constexpr int varying = Count;

  System system;
  Vec<V, Count> parameters;

  NEURVEC_HD void derivative(const State<System, V>& u, State<System, V>& du) const
    requires(!TimeDependentWith<System, V, Count>)
  {
    system.derivative(u, du, parameters);
  }
  NEURVEC_HD void derivative(const State<System, V>& u, State<System, V>& du, const V& t) const
    requires TimeDependentWith<System, V, Count>
  {
    system.derivative(u, du, parameters, t);
  }
};

/// Passes on a system's `array_words`, with those that binding takes.
template <class System, int Count>
struct ArrayWordsWith {};

template <class System, int Count>
  requires requires { System::array_words; }
struct ArrayWordsWith<System, Count> {
  static constexpr int array_words = System::array_words + 4 * Count;
};

}  // namespace detail

/// What `with_parameters` returns. The launchers of both back ends take it in place of a system.
template <class System, int Count>
struct WithParameters : detail::ArrayWordsWith<System, Count> {
  static_assert(Count > 0, "with_parameters<N> needs at least one parameter");
  static constexpr int dimension = System::dimension;
  static constexpr int varying = Count;

  System system;

  /// The system at these parameters, which `step` and `solve` take.
  template <class V>
  NEURVEC_HD detail::BoundParameters<System, V, Count> bind(const Vec<V, Count>& parameters) const {
    return {system, parameters};
  }
};

template <int Count, class System>
NEURVEC_HD WithParameters<System, Count> with_parameters(const System& system) {
  return {{}, system};
}

}  // namespace neurvec

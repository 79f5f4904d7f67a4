// Forward sensitivities of a system, as a larger system that every scheme and launcher takes.
//
//   cuda::solve<Tsit5>(with_sensitivities<1>(Oscillator{}), ensemble, stream);
//
// Its states are the system's own, and then their derivatives along each direction in turn.
#pragma once

#include <neurvec/kernels/dual.hpp>
#include <neurvec/kernels/parameters.hpp>

namespace neurvec {
namespace detail {

/// The variational equations, by dual numbers. The first directions are the parameters.
template <class System, int Parameters, int Directions>
struct Variational {
  static constexpr int states = System::dimension;
  static constexpr int dimension = states * (1 + Directions);
  template <class V>
  using Number = Dual<V, Directions>;
  template <class V>
  static constexpr bool timed =
      Parameters > 0 ? TimeDependentWith<System, Number<V>, Parameters> : TimeDependent<System, Number<V>>;

  System system;

  template <class V>
    requires(Parameters == 0 && !timed<V>)
  NEURVEC_HD void derivative(const Vec<V, dimension>& u, Vec<V, dimension>& du) const {
    run(u, du);
  }
  template <class V>
    requires(Parameters == 0 && timed<V>)
  NEURVEC_HD void derivative(const Vec<V, dimension>& u, Vec<V, dimension>& du, const V& t) const {
    run(u, du, Number<V>(t));
  }
  template <class V>
    requires(Parameters > 0 && !timed<V>)
  NEURVEC_HD void derivative(const Vec<V, dimension>& u, Vec<V, dimension>& du,
                             const Vec<V, Parameters>& p) const {
    run(u, du, seeded(p));
  }
  template <class V>
    requires(Parameters > 0 && timed<V>)
  NEURVEC_HD void derivative(const Vec<V, dimension>& u, Vec<V, dimension>& du, const Vec<V, Parameters>& p,
                             const V& t) const {
    run(u, du, seeded(p), Number<V>(t));
  }

  template <class V>
  static NEURVEC_HD Vec<Number<V>, Parameters> seeded(const Vec<V, Parameters>& p) {
    Vec<Number<V>, Parameters> duals;
    NEURVEC_UNROLL(Parameters)
    for (int i = 0; i < Parameters; ++i) duals[i] = Number<V>::seeded(p[i], i);
    return duals;
  }

  template <class V, class... Others>
  NEURVEC_HD void run(const Vec<V, dimension>& u, Vec<V, dimension>& du, const Others&... others) const {
    Vec<Number<V>, states> point;
    Vec<Number<V>, states> slope;
    NEURVEC_UNROLL(states)
    for (int i = 0; i < states; ++i)
      point[i] = Number<V>::of(u[i], [&](int k) { return u[(1 + k) * states + i]; });
    system.derivative(point, slope, others...);
    NEURVEC_UNROLL(dimension)
    for (int i = 0; i < dimension; ++i)
      du[i] = i < states ? slope[i].value : slope[i % states].tangents[i / states - 1];
  }
};

}  // namespace detail

/// Differentiates by each of the system's `Parameters`, which are as in `with_parameters`; and then along
/// `Further` directions, which move only the initial state. The derivatives start at the values that you give
/// them: 0 by a parameter, and a unit vector by an initial state.
template <int Parameters, int Further = 0, class System>
NEURVEC_HD auto with_sensitivities(const System& system) {
  static_assert(Parameters + Further > 0, "with_sensitivities needs at least one direction");
  const detail::Variational<System, Parameters, Parameters + Further> variational{system};
  if constexpr (Parameters > 0) {
    return with_parameters<Parameters>(variational);
  } else {
    return variational;
  }
}

}  // namespace neurvec

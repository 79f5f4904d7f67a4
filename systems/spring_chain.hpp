// Masses joined by springs between two walls. States: q1..qn, p1..pn.
#pragma once

#include <neurvec/kernels/sampling.hpp>

namespace neurvec {
namespace detail {

/// `Masses` is `masses`, or 0 if that is known only at run time.
template <int Masses, class V, class Inverses, class Springs, class Values>
NEURVEC_HD void chain_slopes(int masses, const Inverses& inverse_mass, const Springs& k, const Values& u,
                             Values& du) {
  V left_tension = k[0] * u[0];
  NEURVEC_UNROLL(Masses)
  for (int i = 0; i + 1 < masses; ++i) {
    const V right_tension = k[i + 1] * (u[i + 1] - u[i]);
    du[i] = inverse_mass[i] * u[masses + i];
    du[masses + i] = right_tension - left_tension;
    left_tension = right_tension;
  }
  du[masses - 1] = inverse_mass[masses - 1] * u[2 * masses - 1];
  du[2 * masses - 1] = -k[masses] * u[masses - 1] - left_tension;
}

template <class V, class Inverses, class Springs, class Values>
NEURVEC_HD V chain_energy(int masses, const Inverses& inverse_mass, const Springs& k, const Values& u) {
  V twice = k[masses] * u[masses - 1] * u[masses - 1];
  V left(0);
  for (int i = 0; i < masses; ++i) {
    twice += inverse_mass[i] * u[masses + i] * u[masses + i] + k[i] * (u[i] - left) * (u[i] - left);
    left = u[i];
  }
  return twice / V(2);
}

}  // namespace detail

template <class P, int Masses>
struct SpringChain {
  static constexpr int dimension = 2 * Masses;
  static constexpr int array_words = 0;

  Vec<P, Masses> inverse_mass;
  /// Spring i is on the left of mass i.
  Vec<P, Masses + 1> k;

  NEURVEC_HD P& coefficient(int i) { return i < Masses ? inverse_mass[i] : k[i - Masses]; }

  template <class V>
  NEURVEC_HD void derivative(const Vec<V, dimension>& u, Vec<V, dimension>& du) const {
    detail::chain_slopes<Masses, V>(Masses, inverse_mass, k, u, du);
  }

  template <class V>
  NEURVEC_HD V energy(const Vec<V, dimension>& u) const {
    return detail::chain_energy<V>(Masses, inverse_mass, k, u);
  }
};

namespace detail {

inline constexpr Distribution spring_chain_initial = Distribution::uniform(-2.5, 2.5);

/// The paper's chain (table S3).
inline constexpr int paper_chain_size = 20;
inline constexpr double paper_chain_masses[] = {0.900, 0.938, 0.925, 0.787, 0.667, 1.348, 0.776,
                                                0.692, 0.941, 0.538, 1.215, 0.821, 1.121, 0.875,
                                                1.456, 1.111, 1.125, 1.431, 0.663, 1.222};
inline constexpr double paper_chain_springs[] = {3.900, 3.508, 5.651, 5.533, 3.664, 4.373, 2.555,
                                                 5.239, 6.024, 6.942, 5.073, 3.941, 4.505, 4.744,
                                                 3.805, 4.848, 3.477, 3.405, 2.499, 4.735, 4.891};
/// Chains of other sizes draw from these.
inline constexpr Distribution chain_mass_range = Distribution::uniform(0.5, 1.5);
inline constexpr Distribution chain_spring_range = Distribution::uniform(2.5, 7);

}  // namespace detail
}  // namespace neurvec

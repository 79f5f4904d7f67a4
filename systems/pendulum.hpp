// A pendulum of K rods of unit length, each ending in a unit mass. States: theta1..thetaK, omega1..omegaK.
#pragma once

#include <neurvec/kernels/sampling.hpp>

namespace neurvec {
namespace detail {

template <class Array>
struct PendulumRods {
  Array tension, coupling, bend_sine;
};

/// The paper solves a dense K by K system for the accelerations. The rods' tensions T give the same result
/// from a tridiagonal one, with K sines instead of K^2. With bend[i] = theta[i+1] - theta[i]:
///
///     T[0] - cos(bend[0]) T[1]                             = omega[0]^2 + g cos(theta[0])
///   2 T[i] - cos(bend[i]) T[i+1] - cos(bend[i-1]) T[i-1]   = omega[i]^2
///   omega[i]' = sin(bend[i]) T[i+1] - sin(bend[i-1]) T[i-1], with g sin(theta[0]) as the last term at i=0
///
/// `Links` is `links`, or 0 if that is known only at run time.
template <int Links, class V, class P, class Values, class Rods>
NEURVEC_HD void pendulum_slopes(int links, const P& g, const Values& u, Values& du, Rods& rods) {
  const SinCos<V> top = sin_cos(u[0]);
  // Forward elimination leaves T[i] = tension[i] + coupling[i] * T[i+1]. Every pivot is at least 1.
  auto& [tension, coupling, bend_sine] = rods;
  tension[0] = u[links] * u[links] + g * top.cos;
  V inverse_pivot(1);
  NEURVEC_UNROLL(Links)
  for (int i = 1; i < links; ++i) {
    const SinCos<V> bend = sin_cos(u[i] - u[i - 1]);
    bend_sine[i - 1] = bend.sin;
    coupling[i - 1] = bend.cos * inverse_pivot;
    const V pivot = P(2) - bend.cos * coupling[i - 1];
    const V load = u[links + i] * u[links + i] + bend.cos * tension[i - 1];
    inverse_pivot = P(1) / pivot;
    tension[i] = i + 1 < links ? load * inverse_pivot : load / pivot;
  }
  NEURVEC_UNROLL(Links)
  for (int i = links - 2; i >= 0; --i) tension[i] += coupling[i] * tension[i + 1];
  NEURVEC_UNROLL(Links)
  for (int i = 0; i < links; ++i) {
    const V from_above = i == 0 ? g * top.sin : bend_sine[i - 1] * tension[i - 1];
    du[i] = u[links + i];
    du[links + i] = i + 1 < links ? bend_sine[i] * tension[i + 1] - from_above : -from_above;
  }
}

template <class V, class P, class Values>
NEURVEC_HD V pendulum_energy(int links, const P& g, const Values& u) {
  V total(0);
  V depth(0);
  V horizontal_speed(0);
  V vertical_speed(0);
  for (int i = 0; i < links; ++i) {
    const SinCos<V> angle = sin_cos(u[i]);
    depth += angle.cos;
    horizontal_speed += u[links + i] * angle.cos;
    vertical_speed += u[links + i] * angle.sin;
    total += (horizontal_speed * horizontal_speed + vertical_speed * vertical_speed) / P(2) - g * depth;
  }
  return total;
}

}  // namespace detail

template <class P, int Links>
struct Pendulum {
  static constexpr int dimension = 2 * Links;
  static constexpr int array_words = 3 * Links;

  P g = P(9.8);

  template <class V>
  NEURVEC_HD void derivative(const Vec<V, dimension>& u, Vec<V, dimension>& du) const {
    detail::PendulumRods<Vec<V, Links>> rods;
    detail::pendulum_slopes<Links, V>(Links, g, u, du, rods);
  }

  template <class V>
  NEURVEC_HD V energy(const Vec<V, dimension>& u) const {
    return detail::pendulum_energy<V>(Links, g, u);
  }
};

namespace detail {

/// The paper's ranges: wide and moving for one link; up to pi/8 and at rest for more.
constexpr Distribution pendulum_initial(int state, int links) {
  if (links == 1) return Distribution::uniform(0, state == 0 ? 3.141592653589793 / 2 : 0.5);
  return state < links ? Distribution::uniform(0, 3.141592653589793 / 8) : Distribution::constant(0);
}

}  // namespace detail
}  // namespace neurvec

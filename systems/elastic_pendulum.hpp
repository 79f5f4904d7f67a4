// A mass that swings on a spring. States: theta, r, theta_dot, r_dot.
#pragma once

#include <neurvec/kernels/sampling.hpp>

namespace neurvec {

template <class P>
struct ElasticPendulum {
  static constexpr int dimension = 4;

  P k = P(40);
  P m = P(1);
  P l0 = P(10);
  P g = P(9.8);

  template <class V>
  NEURVEC_HD void derivative(const Vec<V, 4>& u, Vec<V, 4>& du) const {
    const auto& [theta, r, theta_dot, r_dot] = u.values;
    const SinCos<V> angle = sin_cos(theta);
    du[0] = theta_dot;
    du[1] = r_dot;
    du[2] = (-g * angle.sin - P(2) * theta_dot * r_dot) / r;
    du[3] = r * theta_dot * theta_dot - k / m * (r - l0) + g * angle.cos;
  }

  template <class V>
  NEURVEC_HD V energy(const Vec<V, 4>& u) const {
    const auto& [theta, r, theta_dot, r_dot] = u.values;
    const V kinetic = m * (r_dot * r_dot + r * r * theta_dot * theta_dot) / P(2);
    return kinetic + k * (r - l0) * (r - l0) / P(2) - m * g * r * neurvec::cos(theta);
  }
};

namespace detail {

/// The paper releases the mass at rest, up to pi/8 from the vertical, with the spring at its rest length.
constexpr Distribution elastic_pendulum_initial(int state, double rest_length) {
  if (state == 0) return Distribution::uniform(0, 3.141592653589793 / 8);
  return Distribution::constant(state == 1 ? rest_length : 0);
}

}  // namespace detail
}  // namespace neurvec

// The Hénon-Heiles system: a star in a galactic potential. States: qx, qy, px, py.
#pragma once

#include <neurvec/kernels/sampling.hpp>

namespace neurvec {

template <class P>
struct HenonHeiles {
  static constexpr int dimension = 4;

  P lambda = P(1);

  template <class V>
  NEURVEC_HD void derivative(const Vec<V, 4>& u, Vec<V, 4>& du) const {
    const auto& [qx, qy, px, py] = u.values;
    du[0] = px;
    du[1] = py;
    du[2] = qx * (P(-2) * lambda * qy - P(1));
    du[3] = lambda * (qy * qy - qx * qx) - qy;
  }

  template <class V>
  NEURVEC_HD V energy(const Vec<V, 4>& u) const {
    const auto& [qx, qy, px, py] = u.values;
    return (px * px + py * py + qx * qx + qy * qy) / P(2) + lambda * qy * (qx * qx - qy * qy / P(3));
  }
};

namespace detail {

/// The paper draws from this box, and keeps the states whose energy gives bounded, mostly chaotic orbits.
constexpr Distribution henon_heiles_initial(int state) {
  return Distribution::uniform(state == 1 ? -0.5 : -1.0, 1.0);
}
inline constexpr double henon_heiles_lowest_energy = 1.0 / 12;
inline constexpr double henon_heiles_highest_energy = 1.0 / 6;

}  // namespace detail
}  // namespace neurvec

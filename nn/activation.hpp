// Activation functions, with their derivatives beside them.
#pragma once

#include <neurvec/kernels/math.hpp>

namespace neurvec {

enum class Activation : unsigned char { rational, relu, tanh, identity };

namespace detail {

/// A rational activation is a cubic over a quadratic. Its seven coefficients are stored numerator first,
/// each polynomial from its constant term.
inline constexpr int numerator_size = 4;
inline constexpr int denominator_size = 3;
inline constexpr int rational_size = numerator_size + denominator_size;

/// `rational` is read only by the rational activation.
template <class V, class Real>
NEURVEC_HD V activate(Activation activation, const Real* rational, const V& z) {
  switch (activation) {
    case Activation::rational:
      return polynomial(z, rational[0], rational[1], rational[2], rational[3]) /
             polynomial(z, rational[4], rational[5], rational[6]);
    case Activation::relu:
      return Math<V>::choose_if_less(z, V(0), V(0), z);  // unlike max(z, 0), this passes a NaN on
    case Activation::tanh:
      return neurvec::tanh(z);
    default:
      return z;
  }
}

/// Returns `upstream` times the activation's slope at z, and adds `upstream` times its gradient by each
/// rational coefficient to `sums`.
template <class V, class Real>
NEURVEC_HD V activate_backward(Activation activation, const Real* rational, const V& z, const V& upstream,
                               Vec<V, rational_size>& sums) {
  switch (activation) {
    case Activation::rational: {
      const V inverse = V(1) / polynomial(z, rational[4], rational[5], rational[6]);
      const V value = polynomial(z, rational[0], rational[1], rational[2], rational[3]) * inverse;
      const V scaled = upstream * inverse;
      V term = scaled;
      NEURVEC_UNROLL(numerator_size)
      for (int power = 0; power < numerator_size; ++power) {
        sums[power] += term;
        if (power < denominator_size) sums[numerator_size + power] -= term * value;
        term *= z;
      }
      const V numerator_slope = polynomial(z, rational[1], 2 * rational[2], 3 * rational[3]);
      return scaled * (numerator_slope - value * polynomial(z, rational[5], 2 * rational[6]));
    }
    case Activation::relu:
      return Math<V>::choose_if_less(V(0), z, upstream, V(0));
    case Activation::tanh: {
      const V value = neurvec::tanh(z);
      return upstream * (V(1) - value * value);
    }
    default:
      return upstream;
  }
}

template <class Real>
NEURVEC_HD bool has_real_roots(const Real* denominator) {
  return !(denominator[1] * denominator[1] < 4 * denominator[0] * denominator[2]);
}

/// Moves a denominator that is close to having real roots back to a safe one; leaves any other alone.
template <class Real>
NEURVEC_HD void remove_real_roots(Real* denominator) {
  constexpr auto least_coefficient = Real(1e-3);
  if (denominator[0] < least_coefficient) denominator[0] = least_coefficient;
  if (denominator[2] < least_coefficient) denominator[2] = least_coefficient;
  const Real limit = Real(1.98) * neurvec::sqrt(denominator[0] * denominator[2]);
  if (denominator[1] > limit) denominator[1] = limit;
  if (denominator[1] < -limit) denominator[1] = -limit;
}

/// What a gated correction is multiplied by: the length of the scheme's increment, 0 at an equilibrium.
template <class V, int I, int D>
NEURVEC_HD V gate_of(const Vec<V, I>& before, const Vec<V, D>& after) {
  V squares(0);
  NEURVEC_SIZED_LOOP(D)
  for (int i = 0, n = after.size(); i < n; ++i)
    squares = mul_add(after[i] - before[i], after[i] - before[i], squares);
  return neurvec::sqrt(squares);
}

}  // namespace detail
}  // namespace neurvec

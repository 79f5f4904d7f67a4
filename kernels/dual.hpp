// Dual numbers, which carry derivatives through a system's own equations, through `step`, and through a
// corrector.
#pragma once

#include <neurvec/kernels/math.hpp>

namespace neurvec {

/// A value, with its derivatives along N directions. V is float, double or a pack.
template <class V, int N>
struct Dual {
  V value;
  Vec<V, N> tangents;

  Dual() = default;

  /// A constant.
  template <class Number>
    requires requires(const Number& x) { V(x); }
  NEURVEC_HD Dual(const Number& x) : value(V(x)) {
    for (int k = 0; k < N; ++k) tangents[k] = V(0);
  }

  /// The input whose derivative along that direction is 1.
  static NEURVEC_HD Dual seeded(const V& x, int direction) {
    Dual made(x);
    for (int k = 0; k < N; ++k) made.tangents[k] = V(k == direction ? 1 : 0);
    return made;
  }

  /// `tangent(k)` gives each derivative.
  template <class Tangent>
  static NEURVEC_HD Dual of(const V& x, const Tangent& tangent) {
    Dual made;
    made.value = x;
    NEURVEC_UNROLL(N)
    for (int k = 0; k < N; ++k) made.tangents[k] = tangent(k);
    return made;
  }

  friend NEURVEC_HD Dual operator-(const Dual& a) {
    return of(-a.value, [&](int k) { return -a.tangents[k]; });
  }
  friend NEURVEC_HD Dual operator+(const Dual& a, const Dual& b) {
    return of(a.value + b.value, [&](int k) { return a.tangents[k] + b.tangents[k]; });
  }
  friend NEURVEC_HD Dual operator-(const Dual& a, const Dual& b) {
    return of(a.value - b.value, [&](int k) { return a.tangents[k] - b.tangents[k]; });
  }
  friend NEURVEC_HD Dual operator*(const Dual& a, const Dual& b) {
    return of(a.value * b.value,
              [&](int k) { return mul_add(a.value, b.tangents[k], a.tangents[k] * b.value); });
  }
  friend NEURVEC_HD Dual operator/(const Dual& a, const Dual& b) {
    const V quotient = a.value / b.value;
    const V inverse = V(1) / b.value;
    return of(quotient, [&](int k) { return mul_add(-quotient, b.tangents[k], a.tangents[k]) * inverse; });
  }
  NEURVEC_HD Dual& operator+=(const Dual& other) { return *this = *this + other; }
  NEURVEC_HD Dual& operator-=(const Dual& other) { return *this = *this - other; }
  NEURVEC_HD Dual& operator*=(const Dual& other) { return *this = *this * other; }
  NEURVEC_HD Dual& operator/=(const Dual& other) { return *this = *this / other; }
};

namespace detail {

template <class V, int N>
struct Math<Dual<V, N>> {
  using Real = RealOf<V>;
  using Scalar = ScalarOf<V>;
  using D = Dual<V, N>;
  using M = Math<V>;
  static constexpr int width = M::width;

  static NEURVEC_HD D choose_if_less(const D& a, const D& b, const D& yes, const D& no) {
    return D::of(M::choose_if_less(a.value, b.value, yes.value, no.value),
                 [&](int k) { return M::choose_if_less(a.value, b.value, yes.tangents[k], no.tangents[k]); });
  }
  static NEURVEC_HD D choose_if_equal(const D& a, const D& b, const D& yes, const D& no) {
    return D::of(M::choose_if_equal(a.value, b.value, yes.value, no.value), [&](int k) {
      return M::choose_if_equal(a.value, b.value, yes.tangents[k], no.tangents[k]);
    });
  }
  static NEURVEC_HD D mul_add(const D& a, const D& b, const D& c) {
    return D::of(M::mul_add(a.value, b.value, c.value), [&](int k) {
      return M::mul_add(a.value, b.tangents[k], M::mul_add(a.tangents[k], b.value, c.tangents[k]));
    });
  }

  /// A slope may be infinite. It then spoils only the directions that move its argument.
  static NEURVEC_HD V times(const V& slope, const V& tangent) {
    return M::choose_if_equal(tangent, V(0), V(0), slope * tangent);
  }
  static NEURVEC_HD D chain(const V& value, const V& slope, const D& x) {
    return D::of(value, [&](int k) { return times(slope, x.tangents[k]); });
  }
  static NEURVEC_HD D chain(const V& value, const V& by_x, const D& x, const V& by_y, const D& y) {
    return D::of(value, [&](int k) { return times(by_x, x.tangents[k]) + times(by_y, y.tangents[k]); });
  }

// The slope is in terms of the argument x and the value f.
#define NEURVEC_WITH_SLOPE(name, slope)     \
  static NEURVEC_HD D name(const D& dual) { \
    const V& x = dual.value;                \
    const V f = M::name(x);                 \
    return chain(f, slope, dual);           \
  }
  NEURVEC_WITH_SLOPE(sqrt, V(Real(0.5)) / f)
  NEURVEC_WITH_SLOPE(exp, f)
  NEURVEC_WITH_SLOPE(log, V(1) / x)
  NEURVEC_WITH_SLOPE(tan, V(1) + f * f)
  NEURVEC_WITH_SLOPE(asin, V(1) / M::sqrt(V(1) - x * x))
  NEURVEC_WITH_SLOPE(acos, V(-1) / M::sqrt(V(1) - x * x))
  NEURVEC_WITH_SLOPE(atan, V(1) / (V(1) + x * x))
  NEURVEC_WITH_SLOPE(sinh, M::cosh(x))
  NEURVEC_WITH_SLOPE(cosh, M::sinh(x))
  NEURVEC_WITH_SLOPE(tanh, V(1) - f * f)
  NEURVEC_WITH_SLOPE(fabs, M::choose_if_less(x, V(0), V(-1), V(1)))
#undef NEURVEC_WITH_SLOPE

  static NEURVEC_HD D pow(const D& x, const D& y) {
    const V f = M::pow(x.value, y.value);
    return chain(f, times(M::pow(x.value, y.value - V(1)), y.value), x, times(M::log(x.value), f), y);
  }
  static NEURVEC_HD D atan2(const D& y, const D& x) {
    const V squares = x.value * x.value + y.value * y.value;
    return chain(M::atan2(y.value, x.value), x.value / squares, y, -y.value / squares, x);
  }
  static NEURVEC_HD D fmin(const D& x, const D& y) {
    return choose_if_equal(D(M::fmin(x.value, y.value)), x, x, y);
  }
  static NEURVEC_HD D fmax(const D& x, const D& y) {
    return choose_if_equal(D(M::fmax(x.value, y.value)), x, x, y);
  }
};

}  // namespace detail

template <class V, int N>
NEURVEC_HD SinCos<Dual<V, N>> sin_cos(const Dual<V, N>& x) {
  using M = detail::Math<Dual<V, N>>;
  const SinCos<V> both = sin_cos(x.value);
  return {.sin = M::chain(both.sin, both.cos, x), .cos = M::chain(both.cos, -both.sin, x)};
}

}  // namespace neurvec

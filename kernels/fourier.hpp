// Fourier transforms of real values, with a trajectory in each lane. Lanes never mix, so the transform needs
// no shuffles on a CPU, and its loads coalesce on a GPU.
#pragma once

#include <neurvec/kernels/math.hpp>

namespace neurvec::detail {

template <class V>
struct ComplexOf {
  V real;
  V imaginary;

  NEURVEC_HD ComplexOf operator+(const ComplexOf& other) const {
    return {real + other.real, imaginary + other.imaginary};
  }
  NEURVEC_HD ComplexOf operator-(const ComplexOf& other) const {
    return {real - other.real, imaginary - other.imaginary};
  }
  NEURVEC_HD ComplexOf operator*(const ComplexOf& other) const {
    return {mul_add(real, other.real, -(imaginary * other.imaginary)),
            mul_add(real, other.imaginary, imaginary * other.real)};
  }
  NEURVEC_HD ComplexOf scaled(const V& factor) const { return {real * factor, imaginary * factor}; }
  NEURVEC_HD ComplexOf plus_scaled(const V& factor, const ComplexOf& other) const {
    return {mul_add(factor, other.real, real), mul_add(factor, other.imaginary, imaginary)};
  }
  NEURVEC_HD ComplexOf conjugate() const { return {real, -imaginary}; }
  NEURVEC_HD ComplexOf times_i() const { return {-imaginary, real}; }
};

/// The lanes' columns in rows of a work space that has room for whole packs. Complex number j is rows 2j and
/// 2j + 1.
template <class V>
struct Strip {
  RealOf<V>* data;
  Index stride;

  NEURVEC_HD V load(Index row) const {
    if constexpr (Math<V>::width == 1) {
      return data[row * stride];
    } else {
      return V::load(data + row * stride);
    }
  }
  NEURVEC_HD void store(Index row, const V& value) const {
    if constexpr (Math<V>::width == 1) {
      data[row * stride] = value;
    } else {
      value.store(data + row * stride);
    }
  }
  NEURVEC_HD ComplexOf<V> get(Index j) const { return {load(2 * j), load(2 * j + 1)}; }
  NEURVEC_HD void set(Index j, const ComplexOf<V>& value) const {
    store(2 * j, value.real);
    store(2 * j + 1, value.imaginary);
  }
};

/// An even number of real points are transformed as half as many complex ones.
template <class Real>
struct FourierPlan {
  int points;
  /// exp(-2 pi i j / points) for each j, as pairs.
  const Real* roots;
  /// The factors of `length()`, then 0.
  const int* radices;

  NEURVEC_HD bool halved() const { return points % 2 == 0; }
  NEURVEC_HD int length() const { return halved() ? points / 2 : points; }
  NEURVEC_HD int modes() const { return points / 2 + 1; }
  /// What a strip needs.
  NEURVEC_HD int rows() const { return 2 * length() + 2; }
  /// Where a strip holds the value at a point. Any row between is 0.
  NEURVEC_HD int row_of(int point) const { return halved() ? point : 2 * point; }

  template <class V>
  NEURVEC_HD ComplexOf<V> root(Index j) const {
    return {V(roots[2 * j]), V(roots[2 * j + 1])};
  }
};

/// The transform of `Radix` numbers in place. For an odd radix, `turns` are its roots of unity.
template <int Radix, class V>
NEURVEC_HD void butterfly(Vec<ComplexOf<V>, Radix>& x,
                          [[maybe_unused]] const Vec<ComplexOf<V>, Radix>& turns) {
  if constexpr (Radix == 2) {
    x = {{x[0] + x[1], x[0] - x[1]}};
  } else if constexpr (Radix == 4) {
    const ComplexOf<V> even_sum = x[0] + x[2];
    const ComplexOf<V> even_gap = x[0] - x[2];
    const ComplexOf<V> odd_sum = x[1] + x[3];
    const ComplexOf<V> odd_gap = (x[1] - x[3]).times_i();
    x = {{even_sum + odd_sum, even_gap - odd_gap, even_sum - odd_sum, even_gap + odd_gap}};
  } else {
    const Vec<ComplexOf<V>, Radix> in = x;
    NEURVEC_UNROLL(Radix)
    for (int t = 1; 2 * t < Radix; ++t) {
      ComplexOf<V> even = in[0];
      ComplexOf<V> odd{V(0), V(0)};
      NEURVEC_UNROLL(Radix)
      for (int q = 1; 2 * q < Radix; ++q) {
        even = even.plus_scaled(turns[q * t % Radix].real, in[q] + in[Radix - q]);
        odd = odd.plus_scaled(turns[q * t % Radix].imaginary, in[q] - in[Radix - q]);
      }
      x[0] = x[0] + (in[t] + in[Radix - t]);
      x[t] = even + odd.times_i();
      x[Radix - t] = even - odd.times_i();
    }
  }
}

/// One pass of Stockham's algorithm. It joins transforms of length `done`, and leaves `rest` of the longer
/// ones.
template <int Radix, class V>
NEURVEC_HD void join(const FourierPlan<RealOf<V>>& plan, Strip<V> from, Strip<V> to, Index done, Index rest) {
  const Index root_stride = plan.halved() ? 2 * rest : rest;
  Vec<ComplexOf<V>, Radix> turns;
  NEURVEC_UNROLL(Radix)
  for (int q = 0; q < Radix; ++q) turns[q] = plan.template root<V>(q * done * root_stride);
  for (Index j = 0; j < done; ++j) {
    for (Index k = 0; k < rest; ++k) {
      Vec<ComplexOf<V>, Radix> x;
      NEURVEC_UNROLL(Radix)
      for (int q = 0; q < Radix; ++q) {
        x[q] = from.get((j * Radix + q) * rest + k);
        if (q > 0 && j > 0) x[q] = x[q] * plan.template root<V>(q * j * root_stride);
      }
      butterfly(x, turns);
      NEURVEC_UNROLL(Radix)
      for (int t = 0; t < Radix; ++t) to.set((j + t * done) * rest + k, x[t]);
    }
  }
}

/// The same for any radix, at a cost of that many terms for each number.
template <class V>
NEURVEC_HD void join_by_sums(const FourierPlan<RealOf<V>>& plan, Strip<V> from, Strip<V> to, Index done,
                             Index rest, int radix) {
  const Index root_stride = plan.halved() ? 2 * rest : rest;
  for (Index mode = 0; mode < done * radix; ++mode) {
    const Index first = mode % done * radix * rest;
    for (Index k = 0; k < rest; ++k) {
      ComplexOf<V> sum{V(0), V(0)};
      for (Index q = 0, turn = 0; q < radix; ++q) {
        sum = sum + from.get(first + q * rest + k) * plan.template root<V>(turn);
        turn += mode * root_stride;
        turn -= turn >= plan.points ? plan.points : 0;
      }
      to.set(mode * rest + k, sum);
    }
  }
}

/// The complex transform of `values`. The two strips may change places.
template <class V>
NEURVEC_SELDOM void transform(const FourierPlan<RealOf<V>> plan, Strip<V>& values, Strip<V>& spare) {
  int done = 1;
  for (const int* radix = plan.radices; *radix != 0; done *= *radix++) {
    const int rest = plan.length() / (done * *radix);
    if (*radix == 4) {
      join<4>(plan, values, spare, done, rest);
    } else if (*radix == 2) {
      join<2>(plan, values, spare, done, rest);
    } else if (*radix == 3) {
      join<3>(plan, values, spare, done, rest);
    } else if (*radix == 5) {
      join<5>(plan, values, spare, done, rest);
    } else {
      join_by_sums(plan, values, spare, done, rest, *radix);
    }
    const Strip<V> result = spare;
    spare = values;
    values = result;
  }
}

/// Replaces real values with the amplitudes of their modes.
template <class V>
NEURVEC_HD void to_modes(const FourierPlan<RealOf<V>>& plan, Strip<V>& values, Strip<V>& spare) {
  using Real = RealOf<V>;
  transform(plan, values, spare);
  const V scale(Real(plan.halved() ? 0.5 : 1) / Real(plan.points));
  if (!plan.halved()) {
    for (int k = 0; k < plan.modes(); ++k) values.set(k, values.get(k).scaled(scale));
    return;
  }
  const int half = plan.length();
  values.set(half, values.get(0));
  for (int k = 0; 2 * k <= half; ++k) {
    const ComplexOf<V> low = values.get(k).scaled(scale);
    const ComplexOf<V> high = values.get(half - k).conjugate().scaled(scale);
    const ComplexOf<V> odd = ((high - low) * plan.template root<V>(k)).times_i();
    values.set(k, low + high + odd);
    values.set(half - k, (low + high - odd).conjugate());
  }
}

/// The reverse. Transforming the numbers in reverse order inverts the transform.
template <class V>
NEURVEC_HD void to_points(const FourierPlan<RealOf<V>>& plan, Strip<V>& values, Strip<V>& spare) {
  const int length = plan.length();
  for (int k = 0; 2 * k <= length; ++k) {
    const ComplexOf<V> low = values.get(k);
    if (plan.halved()) {
      const ComplexOf<V> high = values.get(length - k).conjugate();
      const ComplexOf<V> odd = ((low - high) * plan.template root<V>(k).conjugate()).times_i();
      values.set(length - k, low + high + odd);
      values.set(k, k > 0 ? (low + high - odd).conjugate() : low + high + odd);
    } else {
      values.set(length - k, low);
      values.set(k, low.conjugate());
    }
  }
  transform(plan, values, spare);
}

}  // namespace neurvec::detail

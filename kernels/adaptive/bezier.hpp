// Over a step, or a part of one, a smooth quantity is close to the cubic that has its values and rates at the
// two ends. That cubic stays within the hull of its four Bézier control points, and passes a level no more
// often than their polygon does.
#pragma once

#include <neurvec/kernels/math.hpp>

namespace neurvec::detail {

/// How far the rates d/dtheta at the start and at the end exceed that of the chord.
template <class V>
struct Bends {
  V first, last;
};

/// The control points between the two ends.
template <class V>
struct InnerPoints {
  V near, far;
};

/// They lie `safety` times as far from the chord as the cubic's do, which allows for terms of higher order.
template <class V>
NEURVEC_HD InnerPoints<V> inner_points(const V& from, const V& to, const Bends<V>& bends, double safety) {
  using Real = RealOf<V>;
  const V change = to - from;
  return {mul_add(bends.first, V(Real(safety / 3)), mul_add(change, V(Real(1.0 / 3)), from)),
          mul_add(bends.last, V(Real(-safety / 3)), mul_add(change, V(Real(-1.0 / 3)), to))};
}

/// From rates that `scale` turns into d/dtheta.
template <class V>
NEURVEC_HD Bends<V> bends_of(const V& from, const V& from_rate, const V& to, const V& to_rate,
                             const V& scale) {
  const V change = to - from;
  return {mul_add(from_rate, scale, -change), mul_add(to_rate, scale, -change)};
}

}  // namespace neurvec::detail

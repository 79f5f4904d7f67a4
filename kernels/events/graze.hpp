// A root function's graze is its local maximum that comes nearest to 0: it tells how nearly the function made
// one excursion above 0 more, or one fewer. A sampled graze is instead the value nearest to 0 of those that
// it has when events fire.
#pragma once

#include <neurvec/kernels/events/event_state.hpp>

namespace neurvec::detail {

/// Refers to the two marks of its peak.
template <class V>
struct Graze {
  using Real = RealOf<V>;

  V& nearest;
  /// The function's greatest magnitude so far.
  V& amplitude;

  NEURVEC_HD void begin() const {
    nearest = V(Real(out_of_reach));
    amplitude = V(0);
  }

  NEURVEC_HD void note_value(const V& lanes, const V& value) const {
    const V size = neurvec::fabs(value);
    set_where(lanes * is_below(amplitude, size) * is_below(size, V(Real(out_of_reach))), amplitude, size);
  }

  /// One at 0 is where an event or a slide holds the function, and would hide all others.
  NEURVEC_HD void note_maximum(const V& lanes, const V& value) const {
    set_where(lanes * is_resolved(value) * is_below(neurvec::fabs(value), neurvec::fabs(nearest)), nearest,
              value);
  }

  /// Both sides of a jump count as maxima in the lanes that are `turning`, and where the function jumps too.
  NEURVEC_HD void note_jump(const V& lanes, const V& turning, const V& before, const V& after) const {
    const V noted = lanes * either(turning, is_resolved(after - before));
    note_maximum(noted, before);
    note_maximum(noted, after);
  }

 private:
  NEURVEC_HD V is_resolved(const V& value) const {
    return is_below(V(Real(1e-6)) * amplitude, neurvec::fabs(value));
  }
};

}  // namespace neurvec::detail

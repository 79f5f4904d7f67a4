// How near a trajectory comes to each event and switch. Whether one happens is a jump in the inputs, which
// examples that never met it cannot show. Its margin is smooth, and they can.
#pragma once

#include <vector>

#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

/// The values of a margin at which something else happens: some points, in order, or every whole number.
struct Thresholds {
  std::vector<double> points = {0};
  bool whole_numbers = false;
  /// Whether it is a graze (kernels/events/graze.hpp), of which only the distance from 0 counts.
  bool graze = false;
  /// As a share of its subject's size. A margin that varies by less is held at its threshold.
  double resolution = 1e-9;
  /// The node whose extreme, graze or last value the margin is, or -1.
  int subject = -1;

  bool single() const { return !whole_numbers && points.size() == 1; }
  /// The nearest above `value`, for a `side` of 1, or below it, for -1. It is infinite if there is none.
  double beyond(double value, int side) const;
};

struct Margins {
  /// With the margins as further summaries, after its own.
  System system;
  std::vector<Thresholds> thresholds;
};

/// For a run that saves at these times, and ends at the last. It leaves out what is the same for every
/// trajectory, and clamps that only keep a state's sign.
Margins margins_of(const System& system, const std::vector<double>& times);

}  // namespace neurvec::detail

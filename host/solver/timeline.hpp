// The steps of a run, and the times at which it saves.
#pragma once

#include <vector>

#include <neurvec/kernels/types.hpp>

namespace neurvec::detail {

inline constexpr Index max_steps = 1000000000000;
inline constexpr Index max_frames = 10000000;

/// Frame 0 is the initial state; the last frame is at `start + duration` exactly.
struct Timeline {
  double start = 0;
  double duration = 0;
  double step = 0;
  /// Whole steps, and the shorter one after them, which is 0 if the duration is a multiple of the step.
  Index steps = 0;
  double remainder = 0;
  /// In steps; at least 1.
  Index save_every = 1;

  /// The frames after the first that lie a whole `save_every` apart.
  Index regular_frames() const { return steps / save_every; }
  Index frames() const { return 1 + regular_frames() + (steps % save_every != 0 || remainder > 0 ? 1 : 0); }
  /// After a number of whole steps, without the noise of 3 * 0.1.
  double time_after(Index done) const;
  double time(Index frame) const;
  std::vector<double> times() const;
};

/// With `save_every` 0, only the first and last states are saved. Throws InputError if it is off the step
/// grid.
Timeline make_timeline(double start, double duration, double step, double save_every = 0);

/// Saves at most about `frames` times, on the step grid.
Timeline sampled_timeline(double start, double duration, double step, Index frames);

}  // namespace neurvec::detail

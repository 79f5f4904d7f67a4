// The steps of a run, and the times at which it saves.
#pragma once

#include <vector>

#include <cmath>
#include <neurvec/host/config/config.hpp>
#include <neurvec/host/config/times.hpp>

namespace neurvec::detail {

inline constexpr Index max_steps = 1000000000000;

/// Unless its times are listed, frame 0 is the initial state, and the last frame is a duration from it
/// exactly. Durations and steps are lengths. An adaptive solver takes only the times from it.
struct Timeline {
  double start = 0;
  double duration = 0;
  double step = 0;
  /// Whole steps, and the shorter one after them, which is 0 if the duration is a multiple of the step.
  Index steps = 0;
  double remainder = 0;
  /// In steps; at least 1.
  Index save_every = 1;
  bool backward = false;
  /// If there are any, the times of the frames, which need not begin at the start.
  std::vector<double> listed = {};

  /// A trace has so many further frames before its last, which sample each subject's observations.
  Index observations = 0;

  /// Whether the last frame is at infinity. The duration is then only a scale.
  bool endless() const { return !listed.empty() && std::isinf(listed.back()); }
  double direction() const { return backward ? -1 : 1; }
  /// The frames after the first that lie a whole `save_every` apart.
  Index regular_frames() const { return steps / save_every; }
  Index frames() const {
    if (!listed.empty()) return std::ssize(listed);
    return 1 + regular_frames() + (steps % save_every != 0 || remainder > 0 ? 1 : 0);
  }
  /// After a number of whole steps, without the noise of 3 * 0.1.
  double time_after(Index done) const;
  double time(Index frame) const;
  std::vector<double> times() const;
  /// A frame's time less the start, without the rounding of a late start.
  double elapsed(Index frame) const;
  std::vector<double> all_elapsed() const;
  /// The same run, saving the last frame and about `most` of the others, evenly spread.
  Timeline thinned(Index most) const;
};

/// With `save_every` 0, only the first and last states are saved. Throws InputError if it is off the step
/// grid.
Timeline make_timeline(double start, double duration, double step, double save_every = 0);

/// From the start to the end by any method, saving both. A negative duration runs backward.
Timeline ends_timeline(double start, double duration, const Method& method);

/// The run that `settings` describe, by this method. Throws InputError if fixed steps would miss a saved
/// time.
Timeline run_timeline(const SimulateSettings& settings, const Method& method);

/// Saves at most about `frames` times, on the step grid.
Timeline sampled_timeline(double start, double duration, double step, Index frames);

}  // namespace neurvec::detail

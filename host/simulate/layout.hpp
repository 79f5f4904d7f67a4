// How many trajectories and frames a run keeps on the device at a time.
#pragma once

#include <neurvec/host/backend/device.hpp>

namespace neurvec::detail {

/// What one trajectory of a run takes on the device.
struct Footprint {
  /// Whatever its frames, and for each of them.
  Index bytes;
  Index frame_bytes;
  Index frames;
  /// Whether each frame of a chunk is written out.
  bool written = false;
  /// Whether a chunk whose frames do not all fit is integrated twice, as it is for statistics.
  bool repeated = false;
  /// Whether its steps go on a tape, for a reverse pass.
  bool taped = false;
};

struct Layout {
  Index chunk;
  /// Frames in memory at a time.
  Index window;
};

/// `chunk` is the user's, or 0.
Layout choose_layout(const DeviceFacts& facts, const Footprint& footprint, Index trajectories,
                     Index chunk = 0);

}  // namespace neurvec::detail

#include <algorithm>

#include <neurvec/host/simulate/layout.hpp>
#include <neurvec/host/solver/chunks.hpp>

namespace neurvec::detail {

Layout choose_layout(const DeviceFacts& facts, const Footprint& footprint, Index trajectories, Index chunk) {
  const auto [bytes, frame_bytes, frames, written, repeated, taped] = footprint;
  if (chunk == 0) {
    chunk = chunk_size(facts, trajectories, bytes + frames * frame_bytes);
    if (facts.gpu) {
      // Saving often must shorten the window, and not leave multiprocessors empty.
      const Index filling = std::min(chunk_size(facts, trajectories, bytes + frame_bytes),
                                     facts.saturating_trajectories / facts.pipelines);
      if (chunk * (repeated ? 4 : 1) < filling) chunk = filling;
    } else if (taped) {
      // The pass should find the tape still in a cache.
      chunk = tuning::trajectory_alignment;
    } else if (written) {
      // Each frame of a chunk is one write, which should not be tiny.
      chunk = std::max(chunk, std::min(chunk_size(facts, trajectories, 1), 200000 / frame_bytes));
    }
  }
  chunk = whole_tiles(std::min(chunk, trajectories));
  // A chunk that was sized to fit has been rounded up to whole tiles since.
  const Index fitted = facts.gpu ? std::max(chunk - tuning::trajectory_alignment, chunk / 2) : chunk;
  return {.chunk = chunk,
          .window = std::clamp<Index>(facts.most_chunk_bytes / (fitted * frame_bytes), 1, frames)};
}

}  // namespace neurvec::detail

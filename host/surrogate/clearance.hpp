// Keeps a piece's network from erasing a rare event or switch. A second network predicts the margins that
// come near a threshold, and a trajectory that it does not show to be clear of them all goes to the plain
// solver.
#pragma once

#include <neurvec/host/surrogate/piece_fit.hpp>

namespace neurvec::detail {

/// Gives `piece` its clearance, if it needs one. If the margins cannot be fitted, it is left to the plain
/// solver.
void guard_piece(Device& device, const ExampleSet& examples, const std::vector<Thresholds>& thresholds,
                 Index held_out, PieceSettings settings, RunPiece& piece);

}  // namespace neurvec::detail

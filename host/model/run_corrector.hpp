// One correction for the whole run: a map from what varies in an ensemble to all that it saves.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include <neurvec/host/backend/run_operations.hpp>
#include <neurvec/host/config/initial_section.hpp>
#include <neurvec/host/schemes/scheme.hpp>
#include <neurvec/nn/detail/network.hpp>

namespace neurvec::detail {

/// The most inputs that may vary, and the most values that a trajectory may save.
inline constexpr int max_run_features = 64;
inline constexpr Index max_run_rows = 16384;

struct FrozenGrid {
  Scheme scheme = Scheme::dop853;
  /// Where each step ends, less the start. Empty for no grid.
  std::vector<double> ends = {};

  bool given() const { return !ends.empty(); }
};

/// A part of the inputs' range.
struct RunPiece {
  /// From the features to a few coefficients, with one hidden layer and a skip. Its scalings do nothing.
  Network network = {};
  /// [the constant, then each coefficient][row]. The rows are [frame][output] and then the summaries, less
  /// any base. Empty if the piece is left to the plain solver.
  std::vector<double> basis = {};
  /// Whether an event stops all of its trajectories. Otherwise it stops none.
  bool stops = false;
  /// Null, or a further map whose rows must all be above 0 for this one to take a trajectory. They say how
  /// far it stays from events and switches that few examples met, or none.
  std::shared_ptr<const RunPiece> clearance = {};

  bool fitted() const { return !basis.empty(); }
  Index rows() const { return std::ssize(basis) / (1 + network.shape.outputs); }
};

struct RunCorrector {
  /// The first `features` of them vary, and the rest are constants. An input that has none follows from the
  /// others, by `initial` or as a parameter that events set.
  std::vector<RunAxis> axes;
  int features = 0;
  InitialStates initial;
  double start = 0;
  /// Each frame's time less the start.
  std::vector<double> elapsed;
  /// If not, the rows are the summaries alone.
  bool has_frames = true;
  FrozenGrid base;
  /// The tree that divides the range, as FindPieces takes it. With one piece it is empty.
  std::vector<double> planes;
  std::vector<int> sides;
  std::vector<RunPiece> pieces;
  /// On fresh inputs: the share that the networks took, the error of all, and that of the worst.
  double coverage = 0;
  double relative_error = 0;
  std::optional<double> worst_error = {};

  Index frame_rows(const System& system) const {
    return has_frames ? std::ssize(elapsed) * system.own_outputs() : 0;
  }
  Index rows(const System& system) const { return frame_rows(system) + std::ssize(system.readout.summaries); }
  Index fitted_pieces() const;
  int widest() const;
  bool has_clearances() const;
  /// As Locate takes them.
  std::vector<double> feature_lines() const;
  /// As "3 pieces of up to 24 units on 20 frozen steps of dop853".
  std::string text() const;
};

/// Whether a frame at the start holds just the initial states, which need no fit.
inline bool starts_with_inputs(const System& system) {
  return system.readout.outputs.empty() && system.equations.events.empty();
}

/// A network of that size whose scalings do nothing, with no parameters yet.
Network piece_network(int features, int width, int rank);

}  // namespace neurvec::detail

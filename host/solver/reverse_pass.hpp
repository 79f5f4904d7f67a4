// Runs an adaptive solver with a tape, and takes adjoints back along that.
#pragma once

#include <optional>
#include <vector>

#include <neurvec/host/solver/adaptive.hpp>

namespace neurvec::detail {

/// A run that outgrows the tape is cut into segments. Each starts at a checkpoint, from which it is recorded
/// again when the reverse pass gets to it. If the checkpoints outgrow their own share of the memory, every
/// other one is dropped.
template <class Real>
class ReversePass {
 public:
  /// For a system whose tangents are recorded, and a solver of `capacity` trajectories.
  ReversePass(const Dynamics& dynamics, AdaptiveSolver<Real>& solver, Index capacity);

  /// As the solver's `start` and `advance`. `frames` has room for all of the solver's.
  void record(Matrix<Real> inputs, Matrix<Real> frames);

  /// The rows of `results` are those of ReverseLaunch. It may be called again, with other seeds.
  void pull_back(const ReverseSeeds<Real>& seeds, Matrix<double> results);

 private:
  struct Segment {
    std::optional<typename AdaptiveSolver<Real>::Checkpoint> start = {};
    /// The steps that each launch allowed.
    std::vector<Index> launches = {};
    /// About the most that a trajectory has on its tape.
    Index steps = 1;
  };

  /// It keeps what is recorded.
  void make_tape(Index words);
  Index most_used(const Buffer<Real>& counts) const;
  void clear_tape();
  /// Returns false if it has overrun the tape.
  bool record_segment(Segment& segment);
  Index count_checkpoints() const;
  void thin_checkpoints();
  void rewind_to(std::size_t segment);
  void replay(std::size_t segment);

  const Dynamics& dynamics_;
  AdaptiveSolver<Real>& solver_;
  Index capacity_;
  Index most_checkpoints_;
  /// What a step is expected to take, with its share of the jumps.
  Index step_words_;
  /// The budget of each trajectory's tape.
  Index most_words_;
  StepTape<Real> tape_;
  Buffer<Real> words_;
  Buffer<Real> used_;
  Buffer<Real> left_;
  Buffer<Real> endings_;
  Buffer<Real> workspace_;

  Matrix<Real> inputs_;
  Matrix<Real> frames_;
  std::vector<Segment> segments_;
  /// The one that the tape holds.
  std::size_t recorded_ = 0;
  /// The solver and the endings as the run left them, if there are several.
  std::optional<typename AdaptiveSolver<Real>::Checkpoint> end_;
  Buffer<Real> last_endings_;
};

}  // namespace neurvec::detail

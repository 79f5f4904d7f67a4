// Takes a chunk of trajectories through a corrector for the whole run, and the rest through the plain solver.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include <neurvec/host/solver/frozen_solver.hpp>
#include <neurvec/host/solver/piece_layers.hpp>
#include <neurvec/host/solver/propagator.hpp>

namespace neurvec::detail {

/// Only one thread at a time may use it.
template <class Real>
class RunSolver {
 public:
  /// As a Propagator's. A frame whose time the corrector lacks is NaN.
  RunSolver(const Dynamics& dynamics, const Solver& solver, const Timeline& timeline, Index capacity,
            Index window);

  /// `inputs` must stay as they are until the first frames have been taken.
  void start(Matrix<double> inputs);
  /// Fills `frames`, which is [frame][output][trajectory], from frame `first` on.
  void advance(Matrix<Real> frames, Index first);

  std::vector<Failure> failures() const;
  StepCounts steps() const { return plain_.empty() ? StepCounts{} : fallback_->steps(); }
  Matrix<Real> summaries() const { return summaries_.first_columns(inputs_.columns); }
  Index count_stopped() const { return stopped_ + (plain_.empty() ? 0 : fallback_->count_stopped()); }
  Index count_outside() const { return outside_; }
  /// Those outside, and those in a piece that has no network.
  Index count_plain() const { return std::ssize(plain_); }

 private:
  /// Trajectories of one piece that are evaluated together, by their positions in sorted order.
  struct Batch {
    int piece;
    Index first;
    Index count;
  };

  std::vector<double> locate();
  void mark_underived(std::vector<double>& places) const;
  void sort_by_piece(const std::vector<double>& places);
  void start_fallback();
  void evaluate(Matrix<Real> out, Index first_row);
  /// Calls `work(worker, first, count)` on tiles of this many columns, on every worker.
  template <class Work>
  void in_tiles(Index columns, Index tile, const Work& work) const;

  const Dynamics& dynamics_;
  Device& device_;
  const RunCorrector& corrector_;
  Solver solver_;
  Timeline timeline_;
  Index window_;
  Index tile_;
  /// With one piece, nothing is sorted.
  bool sorts_;
  std::vector<std::optional<PieceLayers>> layers_;
  std::optional<FrozenSolver> frozen_;
  Buffer<RunAxis> axes_;
  Buffer<double> lines_;
  Buffer<double> planes_;
  Buffer<int> sides_;
  Buffer<double> features_;
  Buffer<double> places_;
  /// The trajectories in sorted order, each trajectory's position there, and those of the plain solver.
  Buffer<Index> orders_;
  Buffer<double> sorted_;
  Buffer<Real> summaries_;
  std::vector<Buffer<double>> work_;
  std::unique_ptr<Propagator<Real>> fallback_;
  Buffer<double> fallback_inputs_;

  Matrix<double> inputs_;
  Matrix<double> base_;
  std::vector<Batch> batches_;
  std::vector<Index> plain_;
  Index outside_ = 0;
  Index stopped_ = 0;
};

}  // namespace neurvec::detail

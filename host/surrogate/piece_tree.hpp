// Divides the range of the inputs by planes, until each piece fits or is not worth more work.
#pragma once

#include <array>
#include <functional>
#include <optional>
#include <vector>

#include <neurvec/host/surrogate/piece_fit.hpp>

namespace neurvec::detail {

/// How much work a corrector is worth.
struct Effort {
  /// Whether to go on after that many fits, with that share of the plain solver's work saved. It may throw.
  std::function<bool(Index fits, double saving)> allows;
  /// No piece with a smaller share of that work is fitted.
  double least_share = 0;
};

class PieceTree {
 public:
  /// Fits the whole range as one piece. `outline` has the corrector's base and rows.
  PieceTree(Device& device, Examples& examples, RunCorrector outline, PieceSettings settings, Effort effort,
            Index most_examples);

  const PieceFit& whole() const { return regions_[0].fit; }
  double saving() const { return saving_; }
  /// Splits the most promising piece that does not fit, again and again.
  void divide();
  RunCorrector corrector() const;

 private:
  struct Region {
    int parent = -1;
    /// Of the ensemble; and what each of its trajectories costs the plain solver.
    double share = 1;
    double work = 1;
    /// The examples in it, and those in it or just beyond, on which it is trained so as to hold up to its
    /// rim.
    std::vector<Index> inside = {};
    std::vector<Index> near = {};
    PieceFit fit = {};
    /// The splits since the start, or since a piece beside it fitted, and the scaled error before them.
    int splits = 0;
    double former_error = 0;
    /// Once it is split.
    std::vector<double> plane = {};
    std::array<int, 2> halves = {};
  };

  double height(const std::vector<double>& plane, Index example) const;
  void fit(int index);
  std::vector<Index> chosen_examples(const Region& region, Index held_out) const;
  double worth(const Region& region) const { return region.share * region.work / regions_[0].work; }
  bool hopeless(const Region& region) const;
  std::optional<int> most_promising() const;
  void split(int index);
  void trim_near(int index);
  /// Returns it as a side.
  int add_to(RunCorrector& corrector, int index) const;
  bool has_fit(int index) const;

  Device& device_;
  Examples& examples_;
  RunCorrector outline_;
  PieceSettings settings_;
  Effort effort_;
  Index most_examples_;
  std::vector<Region> regions_;
  Index fits_ = 0;
  double saving_ = 0;
};

}  // namespace neurvec::detail

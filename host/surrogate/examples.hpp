// A large pool of an ensemble's inputs, of which only those that a fit asks for are ever integrated.
#pragma once

#include <unordered_map>
#include <vector>

#include <neurvec/host/accuracy/study.hpp>
#include <neurvec/host/model/run_corrector.hpp>
#include <neurvec/host/problem/margins.hpp>

namespace neurvec::detail {

enum class Fate : unsigned char { finished, stopped, failed };

/// Each matrix has a column for each example.
struct ExampleSet {
  Index count = 0;
  std::vector<double> features;
  /// The corrector's rows, less its base.
  std::vector<double> targets;
  std::vector<Fate> fates;
  /// What each cost the reference.
  std::vector<double> work;
  /// How near it comes to each event and switch.
  std::vector<double> margins = {};
};

class Examples {
 public:
  explicit Examples(const Study& study);

  /// With its axes and times, and no pieces.
  const RunCorrector& outline() const { return outline_; }
  /// For each row of the margins.
  const std::vector<Thresholds>& thresholds() const { return margins_.thresholds; }
  int features() const { return outline_.features; }
  /// The numbers of the examples that lie in the axes' ranges, among the pool's first `size`.
  std::vector<Index> members(Index size);
  const double* point(Index number) const { return points_.data() + number * features(); }
  /// Of the values that it keeps.
  double bytes() const { return 8.0 * static_cast<double>(values_.size()); }

  /// For a corrector with this one's outline.
  ExampleSet gather(const std::vector<Index>& numbers, const RunCorrector& corrector);

 private:
  void choose_axes(const std::vector<double>& inputs);
  void solve(const std::vector<Index>& numbers);

  const Study& study_;
  Sampler sampler_;
  RunCorrector outline_;
  Margins margins_;
  /// It also gives the margins, if there are any.
  std::optional<Dynamics> measuring_;
  /// [example][feature], and whether each is in range.
  std::vector<double> points_;
  std::vector<bool> in_range_;
  /// Of those that are integrated: each one's position, its fate, its cost, and [position][row of a trace,
  /// then margin].
  std::unordered_map<Index, Index> positions_;
  std::vector<Fate> fates_;
  std::vector<double> work_;
  std::vector<double> values_;
};

/// The first examples, from which the axes are taken.
inline constexpr Index first_pool = 16384;

/// Each trajectory's piece, or -1 if it is outside the corrector's ranges. `inputs` is [input][trajectory].
std::vector<int> pieces_of(const RunCorrector& corrector, Matrix<const double> inputs);

}  // namespace neurvec::detail

// Shares out the directions of each experiment among lanes, and gives the system the tangents that serve them
// all.
#pragma once

#include <map>
#include <set>
#include <vector>

#include <neurvec/host/expr/linearization.hpp>
#include <neurvec/host/fit/problem.hpp>

namespace neurvec::detail::fitting {

enum class Mode : unsigned char { value, forward, reverse };

/// By slot, the estimated parameter whose tangents a lane carries there, or -1.
using Slots = std::vector<int>;

/// An experiment needs tangents only for the parameters that its inputs depend on, so experiments with
/// parameters of their own share the slots. One with more than a lane holds takes several lanes. For a
/// reverse pass it has one lane, whose one slot mixes all directions.
class LanePlan {
 public:
  /// Marks the slot of a mix.
  static constexpr int mix = -2;

  /// `gradients` differentiates the experiments' inputs.
  LanePlan(const Problem& problem, Gradients& gradients, Mode mode, bool on_gpu);

  int width() const { return width_; }
  /// The lanes of each pre-equilibration, and of each experiment.
  std::vector<std::vector<Slots>> preequilibrations;
  std::vector<std::vector<Slots>> experiments;
  /// The problem's, with its tangents.
  System system;
  /// For each of its varying parameters: the row of an experiment's inputs that it has, or that it is the
  /// tangent of in `slot`. Where neither is given it is the number of the lane.
  struct Varying {
    int row = -1;
    int slot = -1;
  };
  std::vector<Varying> varying;
  /// The rows of the inputs by which a reverse pass differentiates, after the states.
  std::vector<int> gradient_rows;

 private:
  /// By estimated parameter, the rows of the varying parameters that depend on it.
  using Directions = std::map<int, std::vector<int>>;

  std::vector<Slots> share_out(const Directions& directions);
  void add_tangents(const Problem& problem, Mode mode);

  int width_ = 0;
  /// The slot that directions of the same rows have had, and each row that has a tangent in a slot.
  std::map<std::vector<int>, int> usual_slots_;
  std::map<int, std::set<int>> seeded_;
};

/// Whether a reverse pass gives the gradient for less than tangents do.
bool suits_reverse(const Problem& problem, bool on_gpu);

}  // namespace neurvec::detail::fitting

// Filippov's sliding motion. Where the slopes on both sides of a switch point at it, the solution follows the
// mix of the two that keeps it there, until one of them turns away. With f the slope at the switch's level
// and f_k that beyond switch k, the slope is
//
//   f + sum over the switches k that slide of alpha_k (f_k - f),
//
// for the shares alpha_k at which none of their positions moves.
#pragma once

#include <vector>

#include <neurvec/host/expr/substitution.hpp>
#include <neurvec/host/problem/located.hpp>
#include <neurvec/host/problem/motion.hpp>

namespace neurvec::detail {

class Sliding {
 public:
  /// `slopes` read the switches' levels.
  Sliding(Graph& graph, const System& system, const std::vector<LocatedSwitch>& switches,
          const std::vector<int>& slopes);

  /// Whether the level of this switch drives its own position, without which it cannot slide.
  bool may_slide(int index) const;
  /// The switch's pair of zero crossings. During a slide they are the rates at which its position would leave
  /// upward and downward.
  std::array<ZeroCrossing, 2> crossings(int index) const;
  /// How far its position may differ at one instant, and still be on the boundary.
  int tolerance(int index) const;

  int slope(int state);
  /// A node that reads the levels, mixed as the slopes are.
  int mixed(int held);
  /// The same for one of the system's own nodes, which stays as it is while nothing slides.
  int mixed_output(int node);

 private:
  struct Surface {
    int index;
    /// Which boundary it slides along, or 0.
    Term side;
    /// Of its position, by the states that move and by the time.
    std::map<int, int> gradient;
    Term by_time;
    /// Gives a node's value beyond that boundary.
    Substitution beyond;
    Term share;
    std::array<int, 2> margins = {};
  };

  const Surface* surface_of(int index) const;
  /// Of a surface's position: at the levels, or beyond the boundary of `other`.
  Term rate(const Surface& surface, Surface* other = nullptr);
  void solve_for_shares();

  Graph& graph_;
  const std::vector<LocatedSwitch>& switches_;
  std::vector<int> slopes_;
  Term direction_;
  Term rounding_;
  std::vector<Surface> surfaces_;
};

}  // namespace neurvec::detail

// How each node of a system's graph changes while time flows.
#pragma once

#include <vector>

#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

/// It follows the graph as that grows.
class Motion {
 public:
  /// Stands for the time among the states; and for more than one of those.
  static constexpr int time = -1;
  static constexpr int several = -2;
  /// Stands for any degree above 2, and for what is no polynomial.
  static constexpr int nonpolynomial = 3;

  Motion(const Graph& graph, const System& system);

  /// Whether it reads the time, or a state that has a slope.
  bool moves(int id) const { return degree(id) > 0; }
  /// As a polynomial in those.
  int degree(int id) const { return of(id).degree; }
  /// The one of those that a moving node reads.
  int variable(int id) const { return of(id).variable; }
  /// Whether it reads no state but clocks, whose slopes do not move.
  bool is_timed(int id) const { return of(id).timed; }

 private:
  struct Facts {
    int degree = 0;
    int variable = several;
    bool timed = true;
  };

  Facts of(int id) const;
  Facts work_out(const Node& node) const;

  const Graph& graph_;
  const std::vector<int>& slopes_;
  std::vector<bool> is_clock_;
  mutable std::vector<Facts> facts_;
};

}  // namespace neurvec::detail

// Bounds on expressions over a step, or a part of one. Each state follows a cubic Bézier curve there, which
// stays within the hull of its four control points: see kernels/adaptive/bezier.hpp.
#pragma once

#include <array>
#include <functional>

#include <neurvec/host/expr/interval.hpp>
#include <neurvec/host/expr/substitution.hpp>
#include <neurvec/host/problem/motion.hpp>

namespace neurvec::detail {

class StepBounds {
 public:
  /// The control points are numbered from 0, at the start, to this.
  static constexpr int end = 3;

  /// The start is the graph's own states and time. `point_of(state, point)` gives the node of a later control
  /// point, and `length` is h, with its sign.
  StepBounds(Graph& graph, const Motion& motion, const std::function<int(int state, int point)>& point_of,
             const Term& length);

  const Motion& motion() const { return motion_; }
  const Term& length() const { return length_; }

  /// At the ends, the node's value. In between, that is its control point if it is affine.
  Term at(int id, int point) { return {graph_, point == 0 ? id : points_[point - 1](id)}; }
  Interval of(int id);
  /// 1 where the node may pass 0 more often than its ends show, and else 0.
  Term may_hide_roots(int id);

 private:
  /// Of d/dtheta.
  Interval rate_of(int id);

  Graph& graph_;
  const Motion& motion_;
  Term length_;
  std::vector<Substitution> points_;
  std::unordered_map<int, Interval> intervals_;
};

}  // namespace neurvec::detail

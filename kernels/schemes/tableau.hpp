// The table that defines an explicit Runge-Kutta scheme.
#pragma once

#include <neurvec/kernels/types.hpp>

namespace neurvec {

/// A Butcher tableau: `a` is strictly lower triangular, and the nodes are its row sums.
template <int Stages>
struct Tableau {
  double a[Stages][Stages];
  double b[Stages];
};

namespace detail {

/// Rows of weights for a scheme's stages.
template <int Rows, int Stages>
struct Weights {
  double rows[Rows][Stages];
};

/// What makes an explicit scheme adaptive. The slope at the end of the step follows the scheme's own stages,
/// and `extra_stages` more serve the interpolant alone. `weights()` has a row for each of those, then one for
/// each of the error's `estimates`, then one for each of the `terms` that the interpolant adds to Hermite's
/// cubic. The error that it estimates grows as the step to the power `error_order`.
template <class Scheme>
struct Embedding;

template <class Scheme>
concept Embedded = Embedding<Scheme>::estimates > 0;

/// With fixed steps it would only repeat another scheme, so the host offers it none.
template <class Scheme>
concept AdaptiveOnly = Scheme::adaptive_only;

/// When `auto` hands a trajectory over between an explicit scheme and the stiff one: see
/// kernels/adaptive/stiffness.hpp.
struct HandoverRule {
  /// The limit on h |lambda|, and the same at an rtol near the precision's own, where magnified rounding
  /// holds the step back long before stability would.
  double stiffness = 0;
  double near_rounding = 0;
  double patience = 0;
};

/// What the host knows of an adaptive scheme: its `handover`; `step_work`, the cost of a step in evaluations
/// of the equations in a fixed one, of which control takes about four; and whether it has a kernel for a
/// `frozen` grid.
template <class Scheme>
struct Adaptive;

}  // namespace detail
}  // namespace neurvec

// Lowers a system to a program: passes add nodes to its graph and list what each routine assigns, and then
// every node is given its place and scheduled.
#pragma once

#include <algorithm>
#include <vector>

#include <neurvec/host/compile/code.hpp>
#include <neurvec/host/compile/scheduler.hpp>
#include <neurvec/host/expr/jacobian.hpp>
#include <neurvec/host/expr/linearization.hpp>
#include <neurvec/host/expr/term.hpp>
#include <neurvec/host/problem/guard.hpp>

namespace neurvec::detail {

/// With `stiff`, it has the factors of a stiff step, and throws InputError if the system is too large for
/// those. A built-in system must come through `as_equations`. With `reverse`, it is the program of a reverse
/// pass.
Program lower(const System& system, Emitter emitter, bool stiff, bool reverse = false);

/// A program whose routines are not yet scheduled.
struct Draft {
  struct Pending {
    Role role;
    std::vector<Assignment> assignments = {};
    /// An event's assignments are simultaneous, and change only the lanes in which it fires.
    int event = -1;
    /// Instructions that are scheduled already, and follow the assignments.
    Section epilogue = {};

    /// To the elements of `store`, from the first on.
    Pending& assign(Store store, const std::vector<int>& nodes);
  };

  Program program;
  CodeLimits limits;
  /// A node for each state.
  std::vector<int> slopes = {};
  /// The parameters of the graph that vary by trajectory, in the order of Store::parameter.
  std::vector<int> varying = {};
  /// By the index of an Operator::argument.
  std::vector<Slot> arguments = {};
  std::vector<Pending> pending = {};
  /// What a hybrid system's guard watches.
  Guarded guarded = {};

  /// Null if it has none. `slopes` leaves them out.
  const TangentPlan* tangents = nullptr;
  /// For those, the causes of kernels/events/tangents.hpp: each zero crossing's root function, or the time at
  /// which any other is next due as of Store::shift. And the function of each peak.
  struct Cause {
    int node;
    bool jumps;
  };
  std::vector<Cause> causes = {};
  std::vector<int> peaks = {};
  /// The first parameter of the graph that is a mode of the tangents.
  int first_tangent_mode = 0;
  bool reverse = false;
  /// Near a steady state the fluxes cancel, and stiff steps grow without bound. Rounding in the slopes would
  /// act as a leak, from which no conserved total comes to rest. So they have compensated arithmetic.
  bool compensates = false;

  /// The reference lasts until the next call.
  Pending& add(Role role, int event = -1) {
    return pending.emplace_back(Pending{.role = role, .event = event});
  }
  /// A node that reads a routine's argument.
  Term argument(Slot slot);
  /// Unless it `compensates`, this changes nothing.
  void compensate(std::vector<Assignment>& assignments);
  /// For a routine whose arguments are the control points of a step.
  StepBounds step_bounds(const Motion& motion);
  /// By state, whether `roots` read its element of one of these stores.
  std::vector<bool> states_read(const std::vector<int>& roots, std::initializer_list<Store> stores) const;

  /// The tangent of a state or a parameter, unless that is 0.
  std::optional<Term> tangent_of(const Node& leaf, int direction);
  /// A node's derivative by the time: with each state's slope from a function, from f, or from Store::slope.
  Term rate_along(int node, const std::function<Term(int)>& slope_of);
  Term rate_of(int node);
  Term given_rate_of(int node);
  /// The rate of a peak's function, and the derivative of its top's time by that. They are 0 if no summary
  /// reads such a time.
  std::pair<Term, Term> top_of(const System& system, int function);
};

/// Puts modes in the place of the slopes' switches, adds a state for each integral, and adds the routines of
/// kernels/events/event_state.hpp.
void lower_events(const System& system, Draft& draft);

/// Adds the routines of kernels/adaptive/guard.hpp, and tolerance.hpp beside it.
void lower_guard(const System& system, Draft& draft);

/// Adds the Jacobian, and the routines of kernels/adaptive/linear.hpp.
Jacobian lower_factors(Draft& draft);

/// Adds the tangents to the routines that are pending, and the routines of kernels/events/tangents.hpp.
void lower_tangents(const System& system, Draft& draft);

/// Replaces the routines that are pending with those of kernels/reverse.
void lower_reverse(const System& system, Draft& draft, bool stiff);

/// Adds `item` if it is new.
template <class Item>
int position_in(std::vector<Item>& items, const Item& item) {
  const auto position = static_cast<int>(std::find(items.begin(), items.end(), item) - items.begin());
  if (position == std::ssize(items)) items.push_back(item);
  return position;
}

}  // namespace neurvec::detail

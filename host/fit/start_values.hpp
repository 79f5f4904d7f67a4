// The parameters and the initial states of one condition, as formulas of what is estimated.
#pragma once

#include <compare>
#include <map>
#include <optional>
#include <string>
#include <unordered_map>

#include <neurvec/host/config/initial_section.hpp>
#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail::fitting {

/// What can be given a value.
struct Target {
  enum class Kind : unsigned char { parameter, state, concentration };

  Kind kind;
  int index;

  auto operator<=>(const Target&) const = default;
};

/// A node for each.
using Targets = std::map<Target, int>;

/// By name. A parameter that events set is a parameter here.
std::map<std::string, Target> targets_of(const System& system);

/// How a system starts unless something else is said, as nodes of its own graph.
struct Defaults {
  /// `formulas` has those that parameters had, before they were made free to be set.
  Defaults(System& system, const InitialStates& initial, const Formulas& formulas);

  /// Nothing for one that is drawn from a distribution, or is missing.
  Targets nodes;
  /// By state, its concentration if its amount is 1.
  std::map<int, int> per_amount;
};

/// It builds its nodes in another graph, which has the same tables.
class StartValues {
 public:
  /// `given` has nodes of that graph.
  StartValues(const System& system, const Defaults& defaults, Graph& graph, Targets given, double time)
      : system_(&system), defaults_(&defaults), graph_(&graph), given_(std::move(given)), time_(time) {}

  /// With these changes, whose nodes are the system's. All are computed before any is assigned.
  StartValues with(const Targets& changes);

  /// Of a node of the system's graph. These throw InputError if it reads something that has no value.
  int value_of(int node);
  int parameter(int position);
  int state(int position);

 private:
  std::optional<int> find(const Target& target);

  const System* system_;
  const Defaults* defaults_;
  Graph* graph_;
  Targets given_;
  double time_;
  std::unordered_map<int, int> values_;
  int depth_ = 0;
};

}  // namespace neurvec::detail::fitting

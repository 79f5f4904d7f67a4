// The experiments that the data came from: the section `fit.conditions`.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include <neurvec/host/config/field.hpp>
#include <neurvec/host/expr/lexer.hpp>

namespace neurvec::detail::fitting {

/// New values, by the name of a parameter, a state or a concentration.
using Changes = std::vector<std::pair<std::string, Formula>>;

struct Condition {
  std::string name;
  /// Those of a first run, to the steady state; and those from the start on.
  std::optional<Changes> preequilibration = {};
  Changes set = {};
  std::optional<double> start = {};
};

/// The conditions' events become events of the system, ahead of its own, so that one kernel serves all. Their
/// times and numbers are further parameters, which each condition then sets.
struct Conditions {
  std::vector<Condition> all;
  /// As entries of `system.events`.
  std::vector<std::string> events = {};
  /// The formulas in those, as the conditions have them.
  std::vector<Formula> assigned = {};
  /// With their values in a condition that has no such event.
  std::map<std::string, double> parameters = {};
};

Conditions read_conditions(const Field& section);

}  // namespace neurvec::detail::fitting

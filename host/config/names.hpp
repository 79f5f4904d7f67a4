// The user's own names, and the expressions that use them.
#pragma once

#include <set>
#include <string>
#include <vector>

#include <neurvec/host/config/field.hpp>
#include <neurvec/host/expr/lexer.hpp>
#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

/// A number counts as an expression.
Formula formula_in(const Field& field);

/// The node of an expression that stays constant along a trajectory. Throws InputError for any other.
int parse_constant(const Field& field, Equations& equations);

/// Adds `name` to `taken`. Throws InputError if it is no name, is reserved, or is there already.
void claim(const std::string& name, const std::string& place, std::set<std::string>& taken);

/// Without the digits at its end.
std::string stem_of(const std::string& name);

/// Pairs each of `names` with its field, which is absent if the section does not give it. With `by_stem`, the
/// key "q" stands for q1, q2 and so on, and takes one value for all or a list; a name of its own overrides
/// it.
std::vector<Field> match_names(const Field& section, const std::vector<std::string>& names, bool by_stem);

}  // namespace neurvec::detail

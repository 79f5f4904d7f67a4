// The user's own names, and the expressions that use them.
#pragma once

#include <set>
#include <string>

#include <neurvec/host/config/field.hpp>
#include <neurvec/host/system/lexer.hpp>

namespace neurvec::detail {

/// A number counts as an expression.
Formula formula_in(const Field& field);

/// Adds `name` to `taken`. Throws InputError if it is no name, is reserved, or is there already.
void claim(const std::string& name, const std::string& place, std::set<std::string>& taken);

}  // namespace neurvec::detail

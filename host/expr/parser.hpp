// Parses expressions into a graph.
#pragma once

#include <map>
#include <string>
#include <vector>

#include <neurvec/host/expr/graph.hpp>
#include <neurvec/host/expr/lexer.hpp>

namespace neurvec::detail {

inline constexpr int max_expression_depth = 200;
inline constexpr int max_graph_nodes = 250000;

/// The node that each name stands for.
using Scope = std::map<std::string, int>;
using Formulas = std::map<std::string, Formula>;

/// Those that an expression can call, apart from its tables.
std::vector<std::string> function_names();

/// The names of the states and parameters, `t` and `pi`.
Scope make_scope(Graph& graph, const std::vector<std::string>& states,
                 const std::vector<std::string>& parameters);

/// Returns the formula's node. Throws InputError with the column.
int parse(const Formula& formula, const Scope& scope, Graph& graph);

/// Parses formulas that may use one another in any order, and binds their names in `scope`. Those of
/// `if_used` are left out unless the others need them.
void define(const Formulas& definitions, Scope& scope, Graph& graph, const Formulas& if_used = {});

}  // namespace neurvec::detail

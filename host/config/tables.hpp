// The `system.tables` section: functions of one variable, given at points.
#pragma once

#include <vector>

#include <neurvec/host/config/field.hpp>
#include <neurvec/host/expr/graph.hpp>
#include <neurvec/host/files/file.hpp>

namespace neurvec::detail {

inline constexpr int max_tables = 1000;
/// In all tables and lists of event times together.
inline constexpr Index max_table_points = 2000000;

/// Adds the tables to `graph`, and returns the files that they came from, which are found from `folder`.
std::vector<Path> read_tables(const Field& section, const Path& folder, Graph& graph);

/// Throws InputError if `more` points would take the graph's tables past the limit.
void require_room(const Graph& graph, Index more, const std::string& place);

/// With every point written out, so that it needs no file.
Json tables_section(const Graph& graph);

}  // namespace neurvec::detail

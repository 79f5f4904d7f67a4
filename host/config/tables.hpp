// The `system.tables` section: functions of one variable, given at points.
#pragma once

#include <vector>

#include <neurvec/host/config/field.hpp>
#include <neurvec/host/expr/graph.hpp>
#include <neurvec/host/files/file.hpp>
#include <neurvec/host/problem/system.hpp>

namespace neurvec::detail {

inline constexpr int max_tables = 1000;
/// In all tables and lists of event times together.
inline constexpr Index max_table_points = 2000000;

/// Adds the tables to the system, which must have its parameters. Their files are found from `folder`.
void read_tables(const Field& section, const Path& folder, System& system);

/// Throws InputError if `more` points would take the graph's tables past the limit.
void require_room(const Graph& graph, Index more, const std::string& place);

/// With every point written out, so that it needs no file, but for a table with rows.
Json tables_section(const Equations& equations);

}  // namespace neurvec::detail

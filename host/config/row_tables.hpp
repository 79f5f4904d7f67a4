// The numbers of a table that has a row for each trajectory.
#pragma once

#include <string>

#include <neurvec/host/expr/graph.hpp>
#include <neurvec/host/files/array.hpp>

namespace neurvec::detail {

/// The rows of a table, or the subjects of records. A float holds the number of each exactly.
inline constexpr Index max_data_rows = Index{1} << 24;

/// Any of them may have one row for all. A cubic table that has no slopes takes those of its spline.
struct TableRows {
  RowData x;
  RowData y;
  RowData slopes = {};
};

/// Throws InputError, which names `place`, unless they fit each other and x rises in every row.
void check_rows(const TableRows& rows, Interpolation interpolation, const std::string& place);
TableRows with_slopes(TableRows rows, Interpolation interpolation);
void set_rows(Graph& graph, const Lookup& table, const TableRows& rows);

RowData rows_in(const Array& array);

}  // namespace neurvec::detail

#include <neurvec/host/config/row_tables.hpp>

#include <algorithm>
#include <cmath>

#include <neurvec/host/expr/spline.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail {
namespace {

std::string place_in(const std::string& place, const RowData& data, Index row) {
  return data.rows > 1 ? fmt::format("{}, trajectory {}", place, row) : place;
}

void require_rising(std::span<const double> x, const std::string& place) {
  const auto fault = std::ranges::adjacent_find(x, std::greater_equal());
  if (fault == x.end()) return;
  fail_input("{}: its points are out of order: point {} has x = {}, after {}. {}", place,
             fault - x.begin() + 2, fault[1], fault[0],
             fault[0] == fault[1] ? R"(Give each x once; "interpolation": "previous" makes a table of steps)"
                                  : "Sort them so that x rises");
}

/// Returns the greatest magnitude.
double require_finite_rows(const RowData& data, const std::string& place) {
  double largest = 0;
  for (Index row = 0; row < data.rows; ++row) {
    for (const double& value : data.row(row)) {
      if (std::abs(value) <= largest) continue;
      if (!std::isfinite(value))
        fail_input("{}: point {} has {}. Give finite numbers", place_in(place, data, row),
                   &value - data.row(row).data() + 1, value);
      largest = std::abs(value);
    }
  }
  return largest;
}

void require_finite_slopes(const TableRows& rows, const std::string& place) {
  for (Index row = 0; row < std::max(rows.x.rows, rows.y.rows); ++row) {
    const std::span<const double> x = rows.x.row(row);
    const std::span<const double> y = rows.y.row(row);
    for (std::size_t i = 1; i < x.size(); ++i) {
      if (!std::isfinite(x[i] - x[i - 1] + (y[i] - y[i - 1]) / (x[i] - x[i - 1])))
        fail_input("{}: the slope up to point {} is not finite. Rescale the table",
                   place_in(place, rows.y, row), i + 1);
    }
  }
}

}  // namespace

void check_rows(const TableRows& rows, Interpolation interpolation, const std::string& place) {
  const Index most = std::max({rows.x.rows, rows.y.rows, rows.slopes.rows});
  if (most > max_data_rows)
    fail_input("{} has more than the limit of {} rows. Run them in parts", place, max_data_rows);
  double largest = 0;
  for (const auto& [name, part] :
       {std::pair{"x", rows.x}, std::pair{"y", rows.y}, std::pair{"slopes", rows.slopes}}) {
    if (!part.values) continue;
    if (part.columns != rows.x.columns)
      fail_input("{0} has {1} values of x and {2} of {3}. Give a {3} for each x", place, rows.x.columns,
                 part.columns, name);
    if (part.rows != 1 && part.rows != most)
      fail_input("{} has {} rows of {}, beside {}. Give a row for each trajectory, or one for all", place,
                 part.rows, name, most);
    largest = std::max(largest, require_finite_rows(part, place));
  }
  double narrowest = largest;
  for (Index row = 0; row < rows.x.rows; ++row) {
    const std::span<const double> x = rows.x.row(row);
    for (std::size_t i = 1; i < x.size(); ++i) narrowest = std::min(narrowest, x[i] - x[i - 1]);
    if (narrowest <= 0) require_rising(x, place_in(place, rows.x, row));
  }
  if (interpolation != Interpolation::previous && !std::isfinite(4 * largest / narrowest))
    require_finite_slopes(rows, place);
}

TableRows with_slopes(TableRows rows, Interpolation interpolation) {
  if (interpolation != Interpolation::cubic || rows.slopes.values) return rows;
  const Index columns = rows.x.columns;
  std::vector<double> slopes(std::max(rows.x.rows, rows.y.rows) * columns);
  for (Index row = 0; row < std::ssize(slopes) / columns; ++row)
    spline_slopes(rows.x.row(row), rows.y.row(row), std::span(slopes).subspan(row * columns, columns));
  rows.slopes = RowData::of(std::move(slopes), columns);
  return rows;
}

void set_rows(Graph& graph, const Lookup& table, const TableRows& rows) {
  graph.set_rows(table.place_of(Lookup::Part::x), rows.x);
  graph.set_rows(table.place_of(Lookup::Part::y), rows.y);
  if (rows.slopes.values) graph.set_rows(table.place_of(Lookup::Part::slopes), rows.slopes);
}

RowData rows_in(const Array& array) {
  const Index columns = array.columns();
  const Index block = (Index{1} << 14) / columns + 1;
  std::vector<double> values;
  values.reserve(array.trajectories() * columns);
  for (Index first = 0; first < array.trajectories(); first += block) {
    const Index count = std::min(block, array.trajectories() - first);
    const std::vector<double> part = array.read(first, count);
    for (Index row = 0; row < count; ++row) {
      for (Index column = 0; column < columns; ++column) values.push_back(part[column * count + row]);
    }
  }
  return RowData::of(std::move(values), columns);
}

}  // namespace neurvec::detail

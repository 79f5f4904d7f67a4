#include <neurvec/host/fit/data_table.hpp>

#include <algorithm>
#include <nlohmann/json.hpp>

#include <neurvec/host/files/csv_line.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail::fitting {
namespace {

/// Text that spells a number is that number, unless it is a label.
void set_cell(DataColumn& column, Index row, std::string_view text, bool label) {
  text = trimmed(text);
  if (is_empty_cell(text, true)) return;
  const std::optional<double> number = label ? std::nullopt : parse_number(text);
  if (number && !could_be_thousands(text)) {
    column.numbers[row] = *number;
  } else {
    column.texts.resize(column.numbers.size());
    column.texts[row] = text;
  }
}

DataColumn& column_named(DataTable& table, const std::string& heading) {
  const std::string name(trimmed(heading));
  const auto found = std::ranges::find(table.columns, name, &DataColumn::name);
  return found != table.columns.end() ? *found
                                      : table.columns.emplace_back(DataColumn{
                                            .name = name, .numbers = std::vector(table.rows, std::nan(""))});
}

void set_cell(const DataTable& table, DataColumn& column, Index row, const Json& cell, bool label) {
  if (cell.is_number()) {
    column.numbers[row] = cell.get<double>();
  } else if (cell.is_string()) {
    set_cell(column, row, cell.get_ref<const std::string&>(), label);
  } else if (cell.is_boolean()) {
    column.numbers[row] = cell.get<bool>() ? 1 : 0;
  } else if (!cell.is_null()) {
    fail_input("{}: {} holds a list or an object. Give a number, text or null", table.place_of(row),
               in_quotes(column.name));
  }
}

DataTable from_rows(const Field& field, const std::vector<std::string>& labels) {
  DataTable table{.name = field.path(), .rows = std::ssize(field.json())};
  Index row = 0;
  for (const Field& item : field.items()) {
    for (const auto& [heading, cell] : item.members())
      set_cell(table, column_named(table, heading), row, cell.json(), find_name(labels, heading).has_value());
    ++row;
  }
  return table;
}

/// A column may have one cell for all rows.
DataTable from_columns(const Field& field, const std::vector<std::string>& labels) {
  DataTable table{.name = field.path()};
  const std::vector<std::pair<std::string, Field>> members = field.members();
  for (const auto& [heading, cells] : members)
    table.rows = std::max<Index>(table.rows, cells.is_list() ? std::ssize(cells.json()) : 1);
  for (const auto& [heading, cells] : members) {
    if (cells.is_list() && std::ssize(cells.json()) != table.rows)
      fail_input("{} has {} cells, and another column has {}. Give null where there is no measurement",
                 printable(cells.path()), cells.json().size(), table.rows);
    DataColumn& column = column_named(table, heading);
    const bool label = find_name(labels, heading).has_value();
    for (Index row = 0; row < table.rows; ++row)
      set_cell(table, column, row, cells.is_list() ? cells.json()[row] : cells.json(), label);
  }
  return table;
}

/// The first reading finds the further columns, and the second takes them as text.
DataTable from_file(const Path& path, const std::vector<std::string>& known,
                    const std::vector<std::string>& labels) {
  if (const std::string kind = extension_of(path); kind == ".xlsx" || kind == ".xls" || kind == ".ods")
    fail_input("{} is a workbook. Save its sheet as CSV", shown(path));
  DataTable table{.name = shown(path), .file = path};
  const std::string bytes = read_file(path, max_csv_bytes);
  ColumnRequest request{.expected = {},
                        .optional = known,
                        .partial = true,
                        .others = OtherColumns::noted,
                        .records = true,
                        .text = labels,
                        .measured = true};
  Table read = parse_csv(bytes, request, table.name);
  if (!read.ignored.empty()) {
    request.optional.insert(request.optional.end(), read.ignored.begin(), read.ignored.end());
    request.text.insert(request.text.end(), read.ignored.begin(), read.ignored.end());
    read = parse_csv(bytes, request, table.name);
  }
  table.lines = read.lines;
  table.rows = read.lines.rows();
  for (Index place = 0; place < std::ssize(read.names); ++place) {
    DataColumn& column = column_named(table, read.names[place]);
    const auto levels = read.levels.find(read.names[place]);
    const bool label = find_name(labels, column.name).has_value();
    for (Index row = 0; row < table.rows; ++row) {
      const double cell = read.values[row * std::ssize(read.names) + place];
      if (levels == read.levels.end()) {
        column.numbers[row] = cell;
      } else if (!std::isnan(cell)) {
        set_cell(column, row, levels->second[static_cast<Index>(cell)], label);
      }
    }
  }
  return table;
}

}  // namespace

std::string DataColumn::text(Index row) const {
  return has_text(row) ? texts[row] : fmt::format("{}", numbers[row]);
}

const DataColumn* DataTable::find(const std::string& heading) const {
  std::vector<std::string> headings(columns.size());
  std::ranges::transform(columns, headings.begin(), &DataColumn::name);
  const std::optional<int> place = find_name(headings, heading);
  return place ? &columns[*place] : nullptr;
}

DataTable read_data(const Field& field, const Path& folder, const std::vector<std::string>& known,
                    const std::vector<std::string>& labels) {
  if (!field || field.is_number())
    field.fail_expecting(R"(the name of a CSV file, or columns such as {"time": [0, 1], "x": [2, 3]})");
  if (field.is_text()) return from_file(from_here(folder / field.text()), known, labels);
  return field.is_list() ? from_rows(field, labels) : from_columns(field, labels);
}

}  // namespace neurvec::detail::fitting

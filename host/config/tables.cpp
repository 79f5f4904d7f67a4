#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>

#include <array>
#include <neurvec/host/config/names.hpp>
#include <neurvec/host/config/row_tables.hpp>
#include <neurvec/host/config/tables.hpp>
#include <neurvec/host/expr/parser.hpp>
#include <neurvec/host/files/csv.hpp>
#include <neurvec/host/files/npy.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

constexpr Index max_table_file_bytes = Index{256} << 20;

/// A list, a list of lists, or the name of a .npy file, which is then listed in `files`.
RowData read_part(const Field& field, const Path& folder, std::vector<Path>& files) {
  constexpr const char* expected =
      "a list of one or more numbers; or for a row each, a list of those or a .npy file";
  if (field.is_text()) {
    if (extension_of(field.text()) != ".npy") field.fail_expecting(expected);
    const NpyArray array(files.emplace_back(from_here(folder / field.text())), 0);
    if (array.frames() > 1 || array.columns() == 0 || array.trajectories() == 0)
      fail_input("{}: {} has shape {}. Give it (trajectory, point)", field.path(), shown(files.back()),
                 array.shape_text());
    return rows_in(array);
  }
  if (!field.is_list() || field.json().empty() || field.json()[0].empty()) field.fail_expecting(expected);
  if (!field.json()[0].is_array()) return RowData::of(field.numbers(), std::ssize(field.json()));
  const std::size_t columns = field.json()[0].size();
  std::vector<double> values;
  for (const Field& row : field.items()) {
    const std::vector<double> numbers = row.numbers();
    if (numbers.size() != columns)
      row.fail_expecting(fmt::format("{} numbers, as the first row has", columns));
    values.insert(values.end(), numbers.begin(), numbers.end());
  }
  return RowData::of(std::move(values), static_cast<Index>(columns));
}

TableRows listed_points(const Field& table, const Path& folder, std::vector<Path>& files) {
  if (!table["x"] && !table["y"]) table.fail_expecting(R"({"x": [...], "y": [...]} or {"file": "NAME.csv"})");
  return {.x = read_part(table["x"], folder, files), .y = read_part(table["y"], folder, files)};
}

TableRows points_in(const Path& file, const Field& table) {
  const bool named = table["x"] || table["y"];
  for (const char* const key : {"x", "y"}) {
    if (named && !table[key].is_text()) table[key].fail_expecting("the name of a column of the file");
  }
  const ColumnRequest request{.expected = {named ? table["x"].text() : "x", named ? table["y"].text() : "y"},
                              .others = named ? OtherColumns::unread : OtherColumns::renamed};
  if (request.expected[0] == request.expected[1]) table["y"].fail_expecting("another column than x");
  try {
    const std::vector<double> values =
        parse_csv(read_file(file, max_table_file_bytes), request, shown(file)).values;
    std::array<std::vector<double>, 2> columns;
    for (std::size_t i = 0; i < values.size(); ++i) columns[i % 2].push_back(values[i]);
    const Index count = std::ssize(values) / 2;
    return {.x = RowData::of(columns[0], count), .y = RowData::of(columns[1], count)};
  } catch (const InputError& error) {
    fail_input("{}: {}", printable(table.path()), error.what());
  }
}

std::vector<std::string> interpolation_names() {
  return {"linear", "previous", "cubic"};
}

bool has_rows(const Field& table) {
  return !table["file"] && std::ranges::any_of(std::array{"x", "y", "slopes"}, [&](const char* key) {
    return table[key].is_text() || (table[key].is_list() && table[key].json()[0].is_array());
  });
}

/// As it was given, but that its files can be found from anywhere.
std::string text_of_table(const Field& table, const Path& folder) {
  Json entry = table.json();
  for (const auto& [key, field] : table.members()) {
    if (field.is_text() && extension_of(field.text()) == ".npy")
      entry[key] = std::filesystem::absolute(folder / field.text()).string();
  }
  return entry.dump(-1, ' ', false, Json::error_handler_t::replace);
}

void read_table(const std::string& name, const Field& table, const Path& folder, System& system) {
  Equations& equations = system.equations;
  Graph& graph = equations.graph;
  std::vector<Path>& files = equations.files;
  table.allow({"x", "y", "slopes", "file", "interpolation"});
  Interpolation interpolation = Interpolation::linear;
  table["interpolation"].read(interpolation, interpolation_names());
  if (table["slopes"] && interpolation != Interpolation::cubic)
    fail_input(R"({} are for "interpolation": "cubic". Add that, or remove them)", table["slopes"].path());
  TableRows rows = table["file"]
                       ? points_in(files.emplace_back(from_here(folder / table["file"].text())), table)
                       : listed_points(table, folder, files);
  const std::string place = table.path() + (table["file"] ? ", from " + shown(files.back()) : "");
  if (table["slopes"]) rows.slopes = read_part(table["slopes"], folder, files);
  require_room(graph, rows.x.columns, table.path());
  check_rows(rows, interpolation, place);
  rows = with_slopes(rows, interpolation);
  if (has_rows(table)) {
    set_rows(graph, graph.add_row_table(name, rows.x.columns, interpolation, system.row_parameter()), rows);
    equations.row_table_texts[name] = text_of_table(table, folder);
  } else if (interpolation == Interpolation::cubic) {
    graph.add_cubic_table(name, rows.x.row(0), rows.y.row(0), rows.slopes.row(0));
  } else {
    graph.add_table(name, rows.x.row(0), rows.y.row(0), interpolation == Interpolation::linear);
  }
}

}  // namespace

void require_room(const Graph& graph, Index more, const std::string& place) {
  for (const Lookup& table : graph.tables()) more += table.count;
  if (more > max_table_points) {
    fail_input(
        "{}: the tables and lists of event times have more than the limit of {} points together. Thin them",
        printable(place), max_table_points);
  }
}

void read_tables(const Field& section, const Path& folder, System& system) {
  const std::vector<std::pair<std::string, Field>> tables = section.members();
  if (tables.size() > max_tables)
    fail_input("system.tables has more than the limit of {} tables", max_tables);
  std::vector<std::string> functions = function_names();
  // Tables could have these names before they were functions, and hide them.
  for (const char* const name : {"log10", "asinh", "acosh", "atanh", "factorial"})
    std::erase(functions, name);
  functions.insert(functions.end(), {"and", "or", "not"});
  std::set<std::string> taken;
  for (const auto& [name, table] : tables) {
    claim(name, table.path(), taken);
    if (std::count(functions.begin(), functions.end(), name) > 0)
      fail_input("{}: {} is the name of a function. Choose another", table.path(), in_quotes(name));
    read_table(name, table, folder, system);
  }
}

Json tables_section(const Equations& equations) {
  const Graph& graph = equations.graph;
  Json section = Json::object();
  for (const Lookup& table : graph.tables()) {
    if (table.name.empty()) continue;
    if (table.row) {
      section[table.name] = Json::parse(equations.row_table_texts.at(table.name));
      continue;
    }
    section[table.name] = {{"x", graph.x_of(table)},
                           {"y", graph.y_of(table)},
                           {"interpolation", interpolation_names()[static_cast<int>(table.interpolation)]}};
    if (table.interpolation == Interpolation::cubic)
      section[table.name]["slopes"] =
          std::span(graph.table_data()).subspan(table.place_of(Lookup::Part::slopes) + 1, table.count);
  }
  return section;
}

}  // namespace neurvec::detail

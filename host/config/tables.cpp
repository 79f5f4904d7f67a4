#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>

#include <neurvec/host/config/names.hpp>
#include <neurvec/host/config/tables.hpp>
#include <neurvec/host/expr/parser.hpp>
#include <neurvec/host/files/csv.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

constexpr Index max_table_file_bytes = Index{256} << 20;

struct Points {
  std::vector<double> x;
  std::vector<double> y;
};

Points listed_points(const Field& table) {
  if (!table["x"] && !table["y"]) table.fail_expecting(R"({"x": [...], "y": [...]} or {"file": "NAME.csv"})");
  Points points{.x = table["x"].numbers(), .y = table["y"].numbers()};
  if (points.x.size() != points.y.size()) {
    fail_input("{} has {} values of x and {} of y. Give a y for each x", printable(table.path()),
               points.x.size(), points.y.size());
  }
  if (points.x.empty()) table["x"].fail_expecting("a list of one or more numbers");
  return points;
}

Points points_in(const Path& file, const Field& table) {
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
    Points points;
    for (std::size_t i = 0; i < values.size(); ++i) (i % 2 == 0 ? points.x : points.y).push_back(values[i]);
    return points;
  } catch (const InputError& error) {
    fail_input("{}: {}", printable(table.path()), error.what());
  }
}

void require_rising(const Points& points, bool linear, const std::string& place) {
  for (std::size_t i = 1; i < points.x.size(); ++i) {
    const double width = points.x[i] - points.x[i - 1];
    if (!(width > 0)) {
      fail_input("{}: its points are out of order: point {} has x = {}, after {}. {}", place, i + 1,
                 points.x[i], points.x[i - 1],
                 width == 0 ? R"(Give each x once; "interpolation": "previous" makes a table of steps)"
                            : "Sort them so that x rises");
    }
    if (linear && !std::isfinite(width + (points.y[i] - points.y[i - 1]) / width))
      fail_input("{}: the slope up to point {} is not finite. Rescale the table", place, i + 1);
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

std::vector<Path> read_tables(const Field& section, const Path& folder, Graph& graph) {
  const std::vector<std::pair<std::string, Field>> tables = section.members();
  if (tables.size() > max_tables)
    fail_input("system.tables has more than the limit of {} tables", max_tables);
  std::vector<std::string> functions = function_names();
  // Tables could have these names before they were functions, and hide them.
  for (const char* const name : {"log10", "asinh", "acosh", "atanh", "factorial"})
    std::erase(functions, name);
  functions.insert(functions.end(), {"and", "or", "not"});
  std::vector<Path> files;
  std::set<std::string> taken;
  for (const auto& [name, table] : tables) {
    claim(name, table.path(), taken);
    if (std::count(functions.begin(), functions.end(), name) > 0)
      fail_input("{}: {} is the name of a function. Choose another", table.path(), in_quotes(name));
    table.allow({"x", "y", "file", "interpolation"});
    const bool linear = !table["interpolation"] || table["interpolation"].choice({"linear", "previous"}) == 0;
    const Points points = table["file"]
                              ? points_in(files.emplace_back(from_here(folder / table["file"].text())), table)
                              : listed_points(table);
    require_room(graph, std::ssize(points.x), table.path());
    require_rising(points, linear, table.path() + (table["file"] ? ", from " + shown(files.back()) : ""));
    graph.add_table(name, points.x, points.y, linear);
  }
  return files;
}

Json tables_section(const Graph& graph) {
  Json section = Json::object();
  for (const Lookup& table : graph.tables()) {
    if (table.name.empty()) continue;
    section[table.name] = {{"x", graph.x_of(table)},
                           {"y", graph.y_of(table)},
                           {"interpolation", table.linear ? "linear" : "previous"}};
  }
  return section;
}

}  // namespace neurvec::detail

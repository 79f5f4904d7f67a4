#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include <neurvec/bench/table.hpp>

namespace neurvec::detail {
namespace {

std::string readable(const Json& cell) {
  if (cell.is_null()) return "";
  if (!cell.is_number_float()) return cell.is_string() ? cell.get<std::string>() : cell.dump();
  const auto value = cell.get<double>();
  if (!std::isfinite(value)) return "blows up";
  const double size = std::abs(value);
  if (size >= 999.5 && size < 1e6) return fmt::format("{:.0f}", value);
  return size == 0 || (size >= 0.01 && size < 1e6) ? fmt::format("{:.3g}", value)
                                                   : fmt::format("{:.1e}", value);
}

/// Our own labels hold no quotes.
std::string in_csv(const std::string& text) {
  return text.find(',') == std::string::npos ? text : '"' + text + '"';
}

}  // namespace

std::string ResultTable::markdown() const {
  std::string text = fmt::format("{}\n\n| {} |\n|", caption, fmt::join(columns, " | "));
  for (std::size_t i = 0; i < columns.size(); ++i) text += "---|";
  for (const std::vector<Json>& row : rows) {
    text += "\n|";
    for (const Json& cell : row) text += " " + readable(cell) + " |";
  }
  return text + "\n\n";
}

std::string ResultTable::csv() const {
  std::string text;
  for (const std::string& column : columns) text += (text.empty() ? "" : ",") + in_csv(column);
  for (const std::vector<Json>& row : rows) {
    char separator = '\n';
    for (const Json& cell : row)
      text += std::exchange(separator, ',') +
              (cell.is_number_float() ? fmt::format("{:.8g}", cell.get<double>()) : in_csv(readable(cell)));
  }
  return text + "\n";
}

Json ResultTable::json() const {
  Json objects = Json::array();
  for (const std::vector<Json>& row : rows) {
    Json& object = objects.emplace_back();
    for (std::size_t i = 0; i < columns.size(); ++i) object[columns[i]] = row.at(i);
  }
  return {{"caption", caption}, {"rows", objects}};
}

ResultTable spread_table(std::string name, std::string caption) {
  return {.name = std::move(name),
          .caption = std::move(caption),
          .columns = {"figure", "models", "least", "10%", "median", "90%", "most"}};
}

void add_spread(ResultTable& table, const char* label, const Json& rows, const char* key) {
  std::vector<double> values;
  for (const Json& row : rows) {
    if (row.contains(key)) values.push_back(row[key].get<double>());
  }
  if (values.empty()) return;
  std::sort(values.begin(), values.end());
  const auto at = [&](double share) {
    return values[std::lround(share * static_cast<double>(values.size() - 1))];
  };
  table.add({label, values.size(), at(0), at(0.1), at(0.5), at(0.9), at(1)});
}

}  // namespace neurvec::detail

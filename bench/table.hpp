// A table of results, written as Markdown, CSV and JSON.
#pragma once

#include <nlohmann/json.hpp>
#include <string>
#include <vector>

#include <neurvec/host/files/json.hpp>

namespace neurvec::detail {

struct ResultTable {
  /// Its file name, without an extension.
  std::string name;
  /// Empty for the data of a plot, which is written as CSV only.
  std::string caption;
  std::vector<std::string> columns;
  /// Cells are text, numbers, or null for none.
  std::vector<std::vector<Json>> rows = {};

  void add(std::vector<Json> row) { rows.push_back(std::move(row)); }
  std::string markdown() const;
  std::string csv() const;
  Json json() const;
};

/// A table of quantiles; and a row for it, of what those of `rows` that have `key` hold there.
ResultTable spread_table(std::string name, std::string caption);
void add_spread(ResultTable& table, const char* label, const Json& rows, const char* key);

}  // namespace neurvec::detail

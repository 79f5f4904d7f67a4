// The table of `fit.data`, from a CSV file or from the configuration itself.
#pragma once

#include <cmath>
#include <string>
#include <vector>

#include <neurvec/host/config/field.hpp>
#include <neurvec/host/files/csv.hpp>

namespace neurvec::detail::fitting {

struct DataColumn {
  std::string name;
  /// NaN where a cell is empty or holds text.
  std::vector<double> numbers = {};
  /// Empty if no cell holds text.
  std::vector<std::string> texts = {};

  bool has_text(Index row) const { return !texts.empty() && !texts[row].empty(); }
  bool is_empty(Index row) const { return std::isnan(numbers[row]) && !has_text(row); }
  /// A number's is its shortest form.
  std::string text(Index row) const;
};

struct DataTable {
  /// As it stands in a message.
  std::string name;
  Index rows = 0;
  std::vector<DataColumn> columns = {};
  /// Empty unless it was read from a file.
  RowLines lines = {};
  Path file = {};

  /// Null if it has none of that name, in any letter case.
  const DataColumn* find(const std::string& heading) const;
  std::string place_of(Index row) const { return lines.place_of(row, name); }
};

/// The field has the name of a file, which is found from `folder`; or a list for each column; or a list of
/// rows. A file's columns hold numbers if they are among those that are `known`, and not among `labels`.
DataTable read_data(const Field& field, const Path& folder, const std::vector<std::string>& known,
                    const std::vector<std::string>& labels);

}  // namespace neurvec::detail::fitting

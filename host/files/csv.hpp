// Reads tables of numbers as spreadsheets, pandas, R and NumPy save them.
#pragma once

#include <string>
#include <vector>

#include <neurvec/kernels/types.hpp>

namespace neurvec::detail {

inline constexpr Index max_csv_bytes = Index{2} << 30;

struct ColumnRequest {
  /// The columns of a file without a header, in order.
  std::vector<std::string> expected;
  /// Others that a header may name. If there are any, a header need not name all the expected ones.
  std::vector<std::string> optional = {};
  /// Others that a header may name, and that are not read.
  std::vector<std::string> ignored = {};
};

struct Table {
  /// In the order of the request.
  std::vector<std::string> names;
  /// [row][column], all finite.
  std::vector<double> values;
};

/// Throws InputError for anything that could be read in two ways. `name` is for messages.
Table parse_csv(std::string bytes, const ColumnRequest& request, const std::string& name);

}  // namespace neurvec::detail

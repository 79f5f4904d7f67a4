// The cells of one line of a CSV file, and the numbers in them.
#pragma once

#include <optional>
#include <string_view>
#include <vector>

namespace neurvec::detail {

/// Replaces `cells` with those of `line`, trimmed and without their quotes. A space stands for any run of
/// blanks.
void split_cells(std::string_view line, char separator, std::vector<std::string_view>& cells);

/// It may have a decimal comma, and need not be finite.
std::optional<double> parse_number(std::string_view cell);

/// The separator that best explains a line of numbers.
char find_separator(std::string_view line);

/// Whether the cell could as well be a whole number with a thousands separator, as "1,234" could.
bool could_be_thousands(std::string_view cell);

/// Whether a line that starts with # is a row whose first cell is a spreadsheet's error, such as #N/A or
/// #DIV/0!, in any language. Taken for a comment, it would silently lose a trajectory.
bool starts_with_error_value(std::string_view line);

}  // namespace neurvec::detail

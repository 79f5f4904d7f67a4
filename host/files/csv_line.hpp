// The lines of a CSV file, their cells, and the numbers in them.
#pragma once

#include <algorithm>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <neurvec/host/support/text.hpp>
#include <neurvec/kernels/types.hpp>

namespace neurvec::detail {

inline constexpr std::size_t max_line_bytes = 1 << 20;

/// A position in the text, which skips the lines that hold nothing. A quoted cell may hold line breaks.
struct Lines {
  std::string_view rest;
  std::string_view line = {};
  Index number = 0;

  bool advance();
  bool is_comment() const;
};

/// Replaces `cells` with those of `line`, trimmed and without their quotes. A space stands for any run of
/// blanks.
void split_cells(std::string_view line, char separator, std::vector<std::string_view>& cells);

/// Up to 15 digits, with or without a point; or else -1. They and their power of ten are exact, so the
/// quotient is correctly rounded.
inline double short_decimal(std::string_view cell) {
  if (cell.empty() || cell.size() > 15 || !is_digit(cell[0])) return -1;
  Index digits = 0;
  Index scale = 0;
  for (const char letter : cell) {
    if (is_digit(letter)) {
      digits = 10 * digits + (letter - '0');
      scale *= 10;
    } else if (letter == '.' && scale == 0) {
      scale = 1;
    } else {
      return -1;
    }
  }
  return static_cast<double>(digits) / static_cast<double>(std::max<Index>(scale, 1));
}

/// It may have a decimal comma, and need not be finite.
std::optional<double> parse_number(std::string_view cell);

/// Whether it stands for no value, in records; or with `measured`, in a table of measurements.
inline bool is_empty_cell(std::string_view cell, bool measured) {
  return cell.empty() || cell == "." || cell == "NA" ||
         (measured && find_name({"NaN", "N/A", "#N/A", "#NV", "<NA>"}, cell));
}

/// The separator that best explains a line of numbers, which may have labels among them.
char find_separator(std::string_view line);

/// Whether the cell could as well be a whole number with a thousands separator, as "1,234" could.
bool could_be_thousands(std::string_view cell, char mark = ',');

/// Whether a line that starts with # is a row whose first cell is a spreadsheet's error, such as #N/A or
/// #DIV/0!, in any language. Taken for a comment, it would silently lose a trajectory.
bool starts_with_error_value(std::string_view line);

/// A user's text as a cell that reads back as that text. If a spreadsheet would run it as a formula, it gets
/// an apostrophe in front.
std::string text_cell(std::string_view text);

}  // namespace neurvec::detail

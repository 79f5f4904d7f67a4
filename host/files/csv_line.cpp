#include <algorithm>
#include <charconv>
#include <cstdlib>
#include <string>

#include <neurvec/host/files/csv_line.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {

void split_cells(std::string_view line, char separator, std::vector<std::string_view>& cells) {
  cells.clear();
  const bool blanks = separator == ' ';
  if (blanks) line = trimmed(line);
  bool quoted = false;
  for (std::size_t start = 0, at = 0; at <= line.size(); ++at) {
    if (at < line.size() && line[at] == '"') quoted = !quoted;
    if (at < line.size() && (quoted || (line[at] != separator && (!blanks || line[at] != '\t')))) continue;
    std::string_view cell = trimmed(line.substr(start, at - start));
    const bool between_blanks = blanks && cell.empty();
    if (cell.size() >= 2 && (cell[0] == '"' || cell[0] == '\'') && cell.back() == cell[0])
      cell = trimmed(cell.substr(1, cell.size() - 2));
    if (!between_blanks) cells.push_back(cell);
    start = at + 1;
  }
}

std::optional<double> parse_number(std::string_view cell) {
  constexpr std::string_view typeset_minus = "\u2212";
  std::string mended;
  if (cell.starts_with(typeset_minus) || cell.find(',') != std::string_view::npos) {
    mended = cell.starts_with(typeset_minus) ? "-" + std::string(cell.substr(typeset_minus.size())) : cell;
    std::replace(mended.begin(), mended.end(), ',', '.');
    cell = mended;
  }
  if (cell.starts_with('+') && !cell.starts_with("+-")) cell.remove_prefix(1);
  double value = 0;
  const auto [end, error] = std::from_chars(cell.data(), cell.data() + cell.size(), value);
  if (error == std::errc::invalid_argument || end != cell.data() + cell.size()) return std::nullopt;
  return error == std::errc() ? value : std::strtod(std::string(cell).c_str(), nullptr);  // 0 or infinity
}

char find_separator(std::string_view line) {
  char first_present = 0;
  std::vector<std::string_view> cells;
  for (const char separator : {'\t', ';', '|', ',', ' '}) {
    split_cells(separator == '\t' && line.find_first_of(";|") != std::string_view::npos ? "" : trimmed(line),
                separator, cells);
    if (cells.size() < 2) continue;
    if (std::all_of(cells.begin(), cells.end(),
                    [](std::string_view cell) { return cell.empty() || parse_number(cell); }))
      return separator;
    if (first_present == 0) first_present = separator;
  }
  if (first_present != 0) return first_present;
  return line.find('\t') != std::string_view::npos ? '\t' : ',';
}

bool could_be_thousands(std::string_view cell) {
  if (cell.starts_with('-') || cell.starts_with('+')) cell.remove_prefix(1);
  const std::size_t comma = cell.find(',');
  return comma >= 1 && comma <= 3 && cell[0] != '0' && cell.size() == comma + 4 &&
         cell.find_first_of("eE") == std::string_view::npos;
}

bool starts_with_error_value(std::string_view line) {
  constexpr std::string_view number_start = "0123456789+-.";
  constexpr auto none = std::string_view::npos;
  const std::size_t end = line.find_first_of(",;|\t ");
  const std::string_view word = line.substr(0, end).substr(1);
  if (word.empty() || number_start.find(word[0]) != none ||
      word.find_first_of("abcdefghijklmnopqrstuvwxyz") != none)
    return false;
  if (word.find_first_of("/!?") != none) return true;
  if (end == none || line[end] == ' ') return false;
  const std::string_view next = trimmed(line.substr(end + 1));
  return !next.empty() && (next[0] == '#' || number_start.find(next[0]) != none);
}

}  // namespace neurvec::detail

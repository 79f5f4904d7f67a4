#include <algorithm>
#include <charconv>
#include <cstdlib>
#include <string>

#include <neurvec/host/files/csv_line.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

bool parts_cells(char letter) {
  return std::string_view(",;|\t \r\n").find(letter) != std::string_view::npos;
}

/// The quote that closes a cell which opens at `at`; or `at` itself, if that is a stray one.
std::size_t closing_quote(std::string_view text, std::size_t at) {
  if (at > 0 && !parts_cells(text[at - 1])) return at;
  std::size_t end = text.find('"', at + 1);
  while (end != std::string_view::npos && text.substr(end, 2) == "\"\"") end = text.find('"', end + 2);
  return end != std::string_view::npos && (end + 1 == text.size() || parts_cells(text[end + 1])) ? end : at;
}

}  // namespace

bool Lines::advance() {
  while (!rest.empty()) {
    std::size_t end = 0;
    for (; end < rest.size(); ++end) {
      if (rest[end] > '"') continue;  // nearly all
      if (rest[end] == '\n' || rest[end] == '\r') break;
      if (rest[end] == '"' && rest[0] != '#')
        end = closing_quote(rest.substr(0, std::max(end + 1, max_line_bytes)), end);
    }
    line = rest.substr(0, end);
    rest.remove_prefix(std::min(rest.size(), end + (rest.substr(end).starts_with("\r\n") ? 2 : 1)));
    ++number;
    if (!line.empty() && is_digit(line[0])) return true;
    if (line.find_first_not_of(" \t,;|\"\x1a") != std::string_view::npos) return true;
  }
  return false;
}

bool Lines::is_comment() const {
  return trimmed(line).starts_with('#') && !starts_with_error_value(trimmed(line));
}

void split_cells(std::string_view line, char separator, std::vector<std::string_view>& cells) {
  cells.clear();
  const bool blanks = separator == ' ';
  if (blanks) line = trimmed(line);
  for (std::size_t start = 0, at = 0; at <= line.size(); ++at) {
    if (at < line.size() && line[at] == '"') at = closing_quote(line, at);
    if (at < line.size() && line[at] != separator && (!blanks || line[at] != '\t')) continue;
    std::string_view cell = trimmed(line.substr(start, at - start));
    const bool between_blanks = blanks && cell.empty();
    if (cell.size() >= 2 && (cell[0] == '"' || cell[0] == '\'') && cell.back() == cell[0])
      cell = trimmed(cell.substr(1, cell.size() - 2));
    if (!between_blanks) cells.emplace_back(cell.data(), cell.size());
    start = at + 1;
  }
}

std::optional<double> parse_number(std::string_view cell) {
  if (const double value = short_decimal(cell); value >= 0) return value;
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
  char best = 0;
  Index most = -1;
  std::vector<std::string_view> cells;
  for (const char separator : {'\t', ';', '|', ',', ' '}) {
    split_cells(trimmed(line), separator, cells);
    if (cells.size() < 2) continue;
    const Index numbers = std::count_if(cells.begin(), cells.end(),
                                        [](std::string_view cell) { return parse_number(cell).has_value(); });
    if (numbers + std::count(cells.begin(), cells.end(), "") == std::ssize(cells)) return separator;
    // Labels have spaces in them far more often than they have the others.
    if (numbers > most && (separator != ' ' || most <= 0)) {
      best = separator;
      most = numbers;
    }
  }
  if (best != 0) return best;
  return line.find('\t') != std::string_view::npos ? '\t' : ',';
}

bool could_be_thousands(std::string_view cell, char mark) {
  if (cell.starts_with('-') || cell.starts_with('+')) cell.remove_prefix(1);
  const std::size_t at = cell.find(mark);
  return at >= 1 && at <= 3 && cell[0] != '0' && cell.size() == at + 4 &&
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

std::string text_cell(std::string_view text) {
  const std::string_view bare = text.substr(std::min(text.size(), text.find_first_not_of(' ')));
  const bool formula = bare.find_first_of("=+-@\t\r\n") == 0 || bare.starts_with("\uff1d") ||
                       bare.starts_with("\uff0b") || bare.starts_with("\uff0d") || bare.starts_with("\uff20");
  std::string cell = formula ? "'" : "";
  for (const char letter : text) cell.append(letter == '"' ? 2 : 1, letter);
  return text.find_first_of(",;\"\t\r\n#") == std::string_view::npos ? cell : '"' + cell + '"';
}

}  // namespace neurvec::detail

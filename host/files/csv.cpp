#include <algorithm>
#include <cmath>
#include <exception>
#include <unordered_map>

#include <neurvec/host/files/csv.hpp>
#include <neurvec/host/files/csv_line.hpp>
#include <neurvec/host/files/encoding.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/spent_pages.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

constexpr int max_title_lines = 1000;
/// The lines that a thread parses at a time, and the blocks of them that are held at once.
constexpr std::size_t lines_in_block = 1 << 15;
constexpr std::size_t blocks_at_once = 32;

using Cells = std::vector<std::string_view>;

Index count_numbers(const Cells& cells) {
  return std::count_if(cells.begin(), cells.end(),
                       [](std::string_view cell) { return parse_number(cell).has_value(); });
}

class CsvReader {
 public:
  /// The text is freed as it is read.
  CsvReader(std::string& text, const ColumnRequest& request, const std::string& name)
      : request_(request), name_(name), lines_{text}, spent_(text.data()), known_(request.expected) {
    for (const std::string& other : request.optional) {
      if (std::find(known_.begin(), known_.end(), other) == known_.end()) known_.push_back(other);
    }
  }

  Table read(const ParallelFor& parallel_for) {
    const std::size_t most_rows = survey_lines();
    if (!find_header()) take_columns_in_order();
    std::erase_if(block_starts_, [&](const Lines& start) { return start.number <= lines_.number; });
    if (parallel_for && label_cells_.empty() && !block_starts_.empty()) {
      read_in_blocks(most_rows, parallel_for);
    } else {
      make_room(most_rows);
      read_rows(0);
    }
    require_no_total();
    std::erase_if(table_.labels, [](const Label& column) { return !column.labels_rows(); });
    if (table_.values.empty()) fail_input("{} has no rows of numbers", name_);
    if (comma_row_ > 0 && point_row_ > 0) {
      fail_input(
          "{} has a comma in a number in row {} and a point in row {}. Use one decimal mark, and no "
          "thousands separators",
          name_, comma_row_, point_row_);
    }
    if (comma_row_ > 0 && !commas_are_decimal_ && separator_ != ';') {
      fail_input(
          "{}, row {}: the comma in a number could be a decimal mark or a thousands separator. Write the "
          "numbers without commas",
          name_, comma_row_);
    }
    require_decimal_points();
    return std::move(table_);
  }

 private:
  /// Whether a column has whole numbers, and one of its cells with a point.
  struct Marks {
    bool has_whole = false;
    std::string pointed = {};
    Index row = 0;
  };

  struct TextColumn {
    /// Null for a column of numbers.
    Label* levels;
    std::unordered_map<std::string, double> positions = {};
    /// The cell above, which is mostly the same.
    std::pair<std::string_view, double> last = {};

    double position_of(std::string_view cell) {
      if (cell == last.first) return last.second;
      const auto [place, added] =
          positions.try_emplace(std::string(cell), static_cast<double>(positions.size()));
      if (added) levels->add(cell);
      return (last = *place).second;
    }
  };

  void make_room(std::size_t most_rows) {
    for (const std::string& name : table_.names) {
      Label* const levels =
          find_name(request_.text, name) ? &table_.levels.emplace(name, name).first->second : nullptr;
      columns_of_text_.push_back({.levels = levels});
    }
    marks_.resize(cells_.size());
    // A cell takes a byte at least.
    table_.values.reserve(std::min(most_rows * cells_.size(), lines_.rest.size()));
  }

  /// Until only so many bytes are left.
  void read_rows(std::size_t left) {
    for (Cells cells; lines_.rest.size() > left && lines_.advance();) {
      split_cells(lines_.line, separator_, cells);
      if (!lines_.is_comment() || has_label_in_front(cells)) read_row(cells);
    }
  }

  /// A copy of this reader takes each block. The error that is thrown is the first in the file.
  void read_in_blocks(std::size_t most_rows, const ParallelFor& parallel_for) {
    std::vector<Lines> starts = std::exchange(block_starts_, {});
    starts.insert(starts.begin(), lines_);
    const CsvReader blank = *this;
    make_room(most_rows);
    for (std::size_t first = 0; first < starts.size(); first += blocks_at_once) {
      std::vector<std::optional<CsvReader>> blocks(std::min(blocks_at_once, starts.size() - first));
      std::vector<std::exception_ptr> errors(blocks.size());
      parallel_for(static_cast<int>(blocks.size()), [&](int i) {
        try {
          CsvReader block = blank;  // apart from the others, which would share its cache lines
          block.lines_ = starts[first + i];
          block.make_room(lines_in_block);
          block.read_rows(first + i + 1 < starts.size() ? starts[first + i + 1].rest.size() : 0);
          blocks[i].emplace(std::move(block));
        } catch (...) {
          errors[i] = std::current_exception();
        }
      });
      for (std::size_t i = 0; i < blocks.size(); ++i) {
        std::optional<CsvReader>& block = blocks[i];
        if (!block) std::rethrow_exception(errors[i]);
        append(*block);
        spent_.release_before(block->lines_.rest.data());
      }
    }
  }

  /// As if this had gone on to read the block itself.
  void append(CsvReader& block) {
    std::vector<double>& values = block.table_.values;
    for (std::size_t column = 0; column < cells_.size(); ++column) {
      const auto& positions = block.columns_of_text_[column].positions;
      Cells levels(positions.size());
      for (const auto& [cell, position] : positions) levels[static_cast<std::size_t>(position)] = cell;
      std::vector<double> renumbered;
      for (const std::string_view cell : levels)
        renumbered.push_back(columns_of_text_[column].position_of(cell));
      for (std::size_t at = column; !levels.empty() && at < values.size(); at += cells_.size()) {
        if (!std::isnan(values[at])) values[at] = renumbered[static_cast<std::size_t>(values[at])];
      }
      const Marks& later = block.marks_[column];
      const bool has_whole = marks_[column].has_whole || later.has_whole;
      if (!later.pointed.empty() && !marks_[column].pointed.ends_with('0')) marks_[column] = later;
      marks_[column].has_whole = has_whole;
    }
    table_.values.insert(table_.values.end(), values.begin(), values.end());
    table_.lines.append(block.table_.lines);
    if (comma_row_ == 0) comma_row_ = block.comma_row_;
    if (point_row_ == 0) point_row_ = block.point_row_;
    commas_are_decimal_ = commas_are_decimal_ || block.commas_are_decimal_;
    points_are_decimal_ = points_are_decimal_ || block.points_are_decimal_;
  }

  void require_no_total() const {
    for (const Label& column : table_.labels) {
      if (column.rows() > 1 && names_a_total(column[column.rows() - 1])) {
        fail_input(
            "{}, row {}: {} sums up the rows above it, and would be run as one of them. Remove it, or give "
            "it another label",
            name_, last_row_, in_quotes(column[column.rows() - 1]));
      }
    }
  }

  /// Where a semicolon parts the cells, 1.250 beside 750 is more likely a thousand and more. Elsewhere its
  /// last 0 says so, unless commas part the cells.
  void require_decimal_points() const {
    for (std::size_t column = 0; column < marks_.size() && !points_are_decimal_; ++column) {
      const auto& [has_whole, pointed, row] = marks_[column];
      if (!has_whole || pointed.empty() ||
          (separator_ != ';' && (!pointed.ends_with('0') || (separator_ == ',' && width_ > 1))))
        continue;
      fail_input(
          "{}, row {} ({}): the point in {} could be a decimal mark or a thousands separator. Write the "
          "numbers "
          "without thousands separators, or all with their decimals",
          name_, row, table_.names[column], pointed);
    }
  }

  /// Counts them, notes where blocks start, and takes the separator from the last, which is data whatever
  /// stands above the table.
  std::size_t survey_lines() {
    std::string_view last;
    std::size_t count = 0;
    for (Lines lines = lines_; lines.advance(); ++count) {
      if (lines.line.size() > max_line_bytes)
        fail_input("{}, row {} is longer than the limit of {} bytes", name_, lines.number, max_line_bytes);
      if (!lines.is_comment()) last = lines.line;
      if ((count + 1) % lines_in_block == 0) block_starts_.push_back(lines);
    }
    separator_ = find_separator(last);
    return count;
  }

  /// The header is the line above the numbers that names the most known columns.
  bool find_header() {
    Cells best;
    Index most = 0;
    Lines lines = lines_;
    for (Cells cells; lines.advance() && lines.number <= max_title_lines;) {
      std::string_view line = lines.line;
      if (lines.is_comment()) line.remove_prefix(line.find('#') + 1);
      split_cells(line, separator_, cells);
      const Index numbers = count_numbers(cells);
      if (!lines.is_comment() && numbers == std::ssize(cells) && (numbers > 1 || most > 0)) break;
      // numpy.savetxt writes the header as given, whatever its delimiter.
      if (cells.size() == 1 && lines.is_comment())
        split_cells(line, line.find(',') != std::string_view::npos ? ',' : ' ', cells);
      const Index named = std::count_if(cells.begin(), cells.end(), [&](std::string_view cell) {
        return find_name(known_, cell).has_value();
      });
      const bool better = request_.others == OtherColumns::renamed
                              ? named == std::ssize(known_)
                              : named > most || (named == most && numbers == 0);
      if (named > 0 && better && (!lines.is_comment() || 2 * named >= std::ssize(cells))) {
        most = named;
        best = cells;
        lines_ = lines;
      }
    }
    if (most > 0) take_columns_from(best);
    return most > 0;
  }

  void take_columns_from(Cells header) {
    while (header.back().empty()) header.pop_back();
    if (header.size() == 1 && separator_ == ',') separator_ = '\t';  // any commas are inside the numbers
    const Cells row = first_row();
    if (row.size() == header.size() + 1 && (row[0] == "0" || row[0] == "1") && separator_ != ',') {
      header.insert(header.begin(), "");  // R and printed pandas leave the index unnamed
    }
    std::vector<int> cell_of(known_.size(), -1);
    for (int cell = 0; cell < std::ssize(header); ++cell) {
      const std::optional<int> column = find_name(known_, header[cell]);
      if (column && cell_of[*column] >= 0)
        fail_input("{}: the column {} occurs twice. Keep one", name_, known_[*column]);
      if (column) cell_of[*column] = cell;
    }
    std::vector<std::string> absent;
    for (std::size_t column = 0; column < known_.size(); ++column) {
      // Records have many short names, each a slip of the keys from another.
      if (cell_of[column] < 0 && (!request_.records || known_[column].size() > 3))
        absent.push_back(known_[column]);
    }
    for (int cell = 0; cell < std::ssize(header); ++cell) {
      if (find_name(known_, header[cell]) || find_name(request_.ignored, header[cell])) continue;
      const bool numeric = cell >= std::ssize(row) || row[cell].empty() || parse_number(row[cell]);
      take_other_column(header[cell], cell, numeric ? absent : std::vector<std::string>{});
    }
    for (std::size_t column = 0; column < known_.size(); ++column) {
      if (cell_of[column] >= 0) {
        table_.names.push_back(known_[column]);
        cells_.push_back(cell_of[column]);
      } else if (!request_.partial && column < request_.expected.size()) {
        fail_input("{} has no column {}. It needs {}, and has {}", name_, printable(known_[column]),
                   printable(listed(request_.expected)), printable(listed({header.begin(), header.end()})));
      }
    }
    width_ = std::ssize(header);
  }

  /// `absent` has the names that it could be a misspelling of.
  void take_other_column(std::string_view heading, int cell, const std::vector<std::string>& absent) {
    if (const std::optional<int> other = find_name(request_.misplaced, heading))
      fail_input("{}: the column {} {}", name_, request_.misplaced[*other], request_.advice);
    if (request_.others == OtherColumns::refused && !names_an_index(heading))
      fail_input("{}: unknown column {}. {}", name_, in_quotes(heading), suggestion(known_, heading));
    if (request_.others != OtherColumns::noted) return;
    if (const std::optional<std::string> intended = intended_name(heading, absent)) {
      fail_input("{}: unknown column {}. Did you mean {}? If not, give it a name less like that", name_,
                 in_quotes(heading), in_quotes(*intended));
    }
    if (!names_an_index(heading) || lower_case(heading) == "id") table_.ignored.emplace_back(heading);
    if (request_.records) return;
    table_.labels.emplace_back(std::string(heading));
    label_cells_.push_back(cell);
  }

  /// Whether a line that starts with # is a row all the same, with a label such as #12.
  bool has_label_in_front(const Cells& cells) const {
    return !label_cells_.empty() && label_cells_.front() == 0 && !table_.labels.front().name().empty() &&
           std::ssize(cells) == width_ && std::all_of(cells_.begin(), cells_.end(), [&](int cell) {
             return parse_number(cells[cell]).has_value();
           });
  }

  Cells first_row(int skipped = 0) const {
    Cells cells;
    for (Lines lines = lines_; cells.empty() && lines.advance();) {
      if (!lines.is_comment() && skipped-- == 0) split_cells(lines.line, separator_, cells);
    }
    while (!cells.empty() && cells.back().empty()) cells.pop_back();
    return cells;
  }

  void take_columns_in_order() {
    if (request_.expected.empty())
      fail_input("{} needs a header that names its columns, from {}", name_, listed(known_));
    table_.names = request_.expected;
    table_.has_header = false;
    width_ = std::ssize(table_.names);
    const auto skip_row = [&] {
      while (lines_.advance() && lines_.is_comment()) {
      }
    };
    Cells row = first_row();
    for (; !row.empty() && count_numbers(row) == 0 && !row[0].starts_with('#'); row = first_row()) {
      const bool heads_numbers = width_ > 1 && std::ssize(row) >= width_ && count_numbers(first_row(1)) > 0;
      if (heads_numbers && request_.others == OtherColumns::renamed) {
        const int index = std::ssize(row) > width_ && names_an_index(row[0]) ? 1 : 0;
        if (std::ssize(row) > width_ + index)
          fail_input("{} has the columns {}. Name the two to read, under \"x\" and \"y\"", name_,
                     printable(listed({row.begin(), row.end()})));
        skip_row();
        return take_consecutive(index);
      }
      if (heads_numbers) {
        fail_input("{}: unknown column {} in the header. It needs {}", name_, in_quotes(row.back()),
                   listed(table_.names));
      }
      skip_row();
    }
    // pandas heads unnamed columns 0, 1, 2..., after an empty cell if it wrote its index.
    const int index = std::ssize(row) == width_ + 1 && row[0].empty() ? 1 : 0;
    bool counts_up = std::ssize(row) == width_ + index;
    for (int i = 0; counts_up && i < width_; ++i) counts_up = row[index + i] == std::to_string(i);
    const Cells second = first_row(1);
    if (counts_up && index == 0 && width_ > 2 && !second.empty() &&
        second.back().find('.') != std::string_view::npos) {
      fail_input("{}: its first row, 0, 1, 2..., could be a header or data. Name the columns {}", name_,
                 listed(table_.names));
    }
    const int skipped = counts_up ? index : 0;
    if (skipped > 0) skip_row();
    take_consecutive(skipped);
  }

  void take_consecutive(int skipped) {
    for (int i = 0; i < width_; ++i) cells_.push_back(skipped + i);
    width_ += skipped;
  }

  double number_in(std::string_view cell, std::size_t column) const {
    if (const double value = short_decimal(cell); value >= 0) return value;
    if (const std::optional<double> value = parse_number(cell);
        value && (request_.measured || std::isfinite(*value)))
      return *value;
    fail_input("{}, row {}, column {} ({}): {}. Put a number there, or remove the row", name_, lines_.number,
               cells_[column] + 1, table_.names[column],
               cell.empty() ? "the cell is empty" : in_quotes(cell) + " is not a finite number");
  }

  void read_row(Cells& cells) {
    while (std::ssize(cells) > width_ && cells.back().empty()) cells.pop_back();
    if (std::ssize(cells) != width_) {
      fail_input("{}, row {} has {} columns, but {} are expected ({})", name_, lines_.number, cells.size(),
                 width_, listed(table_.names));
    }
    last_row_ = lines_.number;
    if (request_.records) table_.lines.add(last_row_);
    for (std::size_t column = 0; column < cells_.size(); ++column) {
      const std::string_view cell = cells[cells_[column]];
      if (request_.records && is_empty_cell(cell, request_.measured)) {
        table_.values.push_back(std::nan(""));
        continue;
      }
      if (TextColumn& text = columns_of_text_[column]; text.levels != nullptr) {
        table_.values.push_back(text.position_of(cell));
        continue;
      }
      const double value = number_in(cell, column);
      const auto* const mark =
          std::ranges::find_if(cell, [](char letter) { return letter == ',' || letter == '.'; });
      if (mark == cell.end()) {
        marks_[column].has_whole = true;
      } else if (*mark == ',') {
        if (comma_row_ == 0) comma_row_ = lines_.number;
        commas_are_decimal_ = commas_are_decimal_ || !could_be_thousands(cell);
      } else {
        if (point_row_ == 0) point_row_ = lines_.number;
        points_are_decimal_ = points_are_decimal_ || !could_be_thousands(cell, '.');
        if (!points_are_decimal_ && !marks_[column].pointed.ends_with('0'))
          marks_[column] = {
              .has_whole = marks_[column].has_whole, .pointed = std::string(cell), .row = lines_.number};
      }
      table_.values.push_back(value);
    }
    for (std::size_t column = 0; column < label_cells_.size(); ++column)
      table_.labels[column].add(cells[label_cells_[column]]);
  }

  const ColumnRequest& request_;
  const std::string& name_;
  Lines lines_;
  SpentPages spent_;
  std::vector<Lines> block_starts_;
  std::vector<std::string> known_;
  char separator_ = ',';
  /// The cells in a row, and the one that holds each of the table's columns.
  Index width_ = 0;
  std::vector<int> cells_;
  std::vector<int> label_cells_;
  std::vector<TextColumn> columns_of_text_;
  /// The first rows with each mark in a number, or 0.
  Index comma_row_ = 0;
  Index point_row_ = 0;
  bool commas_are_decimal_ = false;
  bool points_are_decimal_ = false;
  std::vector<Marks> marks_;
  Index last_row_ = 0;
  Table table_;
};

}  // namespace

Index RowLines::operator[](Index row) const {
  const Gap& gap = *std::prev(std::ranges::upper_bound(gaps_, row, {}, &Gap::row));
  return gap.line + row - gap.row;
}

std::string RowLines::place_of(Index row, const std::string& name) const {
  return rows_ == 0 ? fmt::format("{}, row {} (counted from 0)", name, row)
                    : fmt::format("{}, row {}", name, (*this)[row]);
}

void RowLines::append(const RowLines& later) {
  for (const auto& [row, line] : later.gaps_) gaps_.push_back({rows_ + row, line});
  rows_ += later.rows_;
}

Table parse_csv(std::string bytes, const ColumnRequest& request, const std::string& name,
                const ParallelFor& parallel_for) {
  std::string text = decode_text(std::move(bytes), name);
  return CsvReader(text, request, name).read(parallel_for);
}

}  // namespace neurvec::detail

// Reads tables of numbers as spreadsheets, pandas, R and NumPy save them.
#pragma once

#include <functional>
#include <map>
#include <string>
#include <vector>

#include <neurvec/host/files/csv_columns.hpp>

namespace neurvec::detail {

inline constexpr Index max_csv_bytes = Index{2} << 30;

/// What becomes of a column that was not asked for.
enum class OtherColumns : unsigned char {
  refused,
  unread,
  /// The file has just the expected ones, in order, whatever it calls them.
  renamed,
  /// It is listed, and kept if it labels the rows. One that looks like a misspelt name is refused.
  noted
};

struct ColumnRequest {
  /// The columns of a file without a header, in order.
  std::vector<std::string> expected;
  /// Others that a header may name.
  std::vector<std::string> optional = {};
  /// Whether a header may leave out expected ones.
  bool partial = false;
  /// Others that a header may name, and that are not read.
  std::vector<std::string> ignored = {};
  OtherColumns others = OtherColumns::refused;
  /// Names that belong in another file, and what to say of one.
  std::vector<std::string> misplaced = {};
  std::string advice = {};
  /// Other columns that an array without names may have, as a saved frame does.
  std::vector<std::string> frame = {};
  /// Whether its rows are records, in which a cell that is empty, "." or "NA" is NaN; and their columns of
  /// text.
  bool records = false;
  std::vector<std::string> text = {};
  /// Whether such a cell may also be infinite, or empty as NumPy and spreadsheets write that: "NaN" or
  /// "#N/A".
  bool measured = false;
};

/// The line of a file that has each row. It keeps only the rows that do not follow on the line before.
class RowLines {
 public:
  Index rows() const { return rows_; }
  Index operator[](Index row) const;
  /// For a message about the table of that name. One that has no lines came from an array.
  std::string place_of(Index row, const std::string& name) const;

  void add(Index line) {
    if (gaps_.empty() || line - rows_ != gaps_.back().line - gaps_.back().row) gaps_.push_back({rows_, line});
    ++rows_;
  }
  void append(const RowLines& later);

 private:
  struct Gap {
    Index row;
    Index line;
  };

  std::vector<Gap> gaps_;
  Index rows_ = 0;
};

struct Table {
  /// In the order of the request.
  std::vector<std::string> names;
  /// [row][column], all finite but for the gaps in records. A cell of text is its position among its column's
  /// levels.
  std::vector<double> values;
  /// The columns that were noted.
  std::vector<std::string> ignored = {};
  std::vector<Label> labels = {};
  bool has_header = true;
  /// For records: the distinct cells of each column of text, and where the file has the rows.
  std::map<std::string, Label> levels = {};
  RowLines lines = {};
};

/// Calls a task with each number below a count, on several threads.
using ParallelFor = std::function<void(int count, const std::function<void(int)>& task)>;

/// Throws InputError for anything that could be read in two ways. `name` is for messages. A long table
/// without labels is parsed through `parallel_for`, if there is one.
Table parse_csv(std::string bytes, const ColumnRequest& request, const std::string& name,
                const ParallelFor& parallel_for = {});

}  // namespace neurvec::detail

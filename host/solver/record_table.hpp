// Opens a table of dosing records, and finds its columns.
#pragma once

#include <array>
#include <cmath>
#include <memory>
#include <string>
#include <vector>

#include <neurvec/host/files/csv.hpp>
#include <neurvec/host/inputs.hpp>
#include <neurvec/host/problem/system.hpp>
#include <neurvec/host/support/spent_pages.hpp>

namespace neurvec::detail {

/// An empty cell is NaN, and so is every cell of a column that the table lacks.
struct RecordColumn {
  const double* first = nullptr;
  Index stride = 0;
  /// Null unless its numbers are positions among these texts.
  const Label* levels = nullptr;

  bool given() const { return first != nullptr; }
  double operator[](Index row) const { return given() ? first[row * stride] : std::nan(""); }
  double or_zero(Index row) const { return std::isnan((*this)[row]) ? 0 : (*this)[row]; }
};

/// NONMEM's codes of EVID.
enum class RowKind : unsigned char { observation, dose, other, reset, reset_and_dose };

/// It must not outlive its input.
class RecordTable {
 public:
  /// Throws InputError unless it has rows, and the column TIME. Only if it is `measured` does it read DV, MDV
  /// and DVID.
  RecordTable(const RecordsInput& input, const System& system, const ParallelFor& parallel_for = {},
              bool measured = false);
  RecordTable(const RecordTable&) = delete;
  RecordTable& operator=(const RecordTable&) = delete;

  Index rows = 0;
  RecordColumn id, time, evid, amt, cmt, rate, ii, addl, ss, dv, mdv, dvid;
  /// The columns that name parameters, and those that NONMEM, rxode2 or mrgsolve would act on and we do not.
  std::vector<std::pair<std::string, RecordColumn>> covariates;
  std::vector<std::pair<std::string, RecordColumn>> unsupported;
  /// The names of all others.
  std::vector<std::string> ignored;

  /// As it stands in a message.
  const std::string& name() const { return name_; }
  /// Throws InputError for a code that we do not know.
  RowKind kind_of(Index row) const;
  /// The file's name and the row's number, for a message.
  std::string place_of(Index row) const;
  [[noreturn]] void fail_at(Index row, const std::string& problem) const;
  /// The cells above this row will not be read again.
  void release_before(Index row);

 private:
  void read_csv(const Input& input, const ColumnRequest& request, const ParallelFor& parallel_for);
  void take_arrays(const RecordsInput& input, const ColumnRequest& request);
  RecordColumn column_of(const ArrayView& view, const std::string& heading);
  void place(const std::string& heading, const RecordColumn& column);

  std::string name_;
  std::vector<std::string> parameters_;
  Table table_;
  SpentPages spent_;
  /// Of columns that are not float64 in host memory.
  std::vector<std::vector<double>> copies_;
};

}  // namespace neurvec::detail

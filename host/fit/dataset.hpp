// The measurements in a table or in dosing records.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include <neurvec/host/fit/conditions.hpp>
#include <neurvec/host/fit/data_table.hpp>
#include <neurvec/host/fit/observables.hpp>
#include <neurvec/host/solver/record_table.hpp>

namespace neurvec::detail::fitting {

struct Datum {
  int observable;
  double time;
  double value;
  /// Of the table.
  Index row;
  /// Its position among the named conditions, or -1; and among the observations of any records.
  int condition = -1;
  Index observation = -1;
};

struct Dataset {
  std::vector<Observable> observables;
  /// In the table's order.
  std::vector<Datum> data = {};
  /// It keeps only the columns that set a parameter or a state.
  DataTable table = {};
  /// Null unless they are records.
  std::shared_ptr<RecordTable> records = {};
  /// The headings of the columns that were passed over.
  std::vector<std::string> ignored = {};

  std::string place_of(Index row) const { return records ? records->place_of(row) : table.place_of(row); }
};

/// Reads `fit.data`. Without `observables`, each column that names a state, a definition or an output is one.
/// A column may also set any of the system's parameters. Throws InputError with the row.
Dataset read_dataset(const Field& data, const Path& folder, std::vector<Observable> observables,
                     const std::vector<Condition>& conditions, const System& system);

}  // namespace neurvec::detail::fitting

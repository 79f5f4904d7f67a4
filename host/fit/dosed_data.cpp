#include <neurvec/host/fit/dosed_data.hpp>

#include <algorithm>
#include <map>

#include <neurvec/host/files/csv_line.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail::fitting {
namespace {

/// With the cells that it reads.
struct OwnedRecords {
  OwnedRecords(const Field& data, const Path& folder, const System& system)
      : input(input_of(data, folder)), table(input, system, {}, true) {}

  RecordsInput input_of(const Field& data, const Path& folder) {
    if (data.is_text()) return {.table = {.file = from_here(folder / data.text())}};
    cells = read_data(data, folder, {}, {"ID"});
    RecordsInput made;
    for (DataColumn& column : cells.columns) {
      std::map<std::string, std::size_t> places;
      for (Index row = 0; !column.texts.empty() && row < cells.rows; ++row) {
        if (column.is_empty(row)) continue;
        const auto [level, added] = places.try_emplace(column.text(row), places.size());
        if (added) made.levels[column.name].push_back(level->first);
        column.numbers[row] = static_cast<double>(level->second);
      }
      made.table.columns.push_back(column.name);
      made.table.column_arrays.emplace_back(column.numbers);
    }
    return made;
  }

  DataTable cells;
  RecordsInput input;
  RecordTable table;
};

/// DVID is its name, or its number from 1.
int observable_of(const RecordTable& table, Index row, const std::vector<std::string>& names) {
  const double cell = table.dvid[row];
  if (std::isnan(cell) && names.size() == 1) return 0;
  if (std::isnan(cell))
    table.fail_at(row, fmt::format("DV could be any of {}. Say which in a column DVID", listed(names)));
  const std::string text = table.dvid.levels != nullptr
                               ? std::string((*table.dvid.levels)[static_cast<Index>(cell)])
                               : fmt::format("{}", cell);
  if (const std::optional<int> named = find_name(names, text)) return *named;
  const double number = parse_number(text).value_or(0);
  if (number >= 1 && number <= static_cast<double>(names.size()) && number == std::floor(number))
    return static_cast<int>(number) - 1;
  table.fail_at(row, fmt::format("DVID {} names no observable. Give its number from 1, or one of {}",
                                 in_quotes(text), listed(names)));
}

}  // namespace

bool holds_records(const Field& data, const Path& folder) {
  if (!data || data.is_number()) return false;
  if (!data.is_text()) {
    const std::vector<Field> rows = data.is_list() ? data.items() : std::vector{data};
    return std::ranges::any_of(rows, [](const Field& row) { return static_cast<bool>(row["dv"]); });
  }
  const std::vector<std::string> wanted = {"DV", "TIME"};
  try {
    const ColumnRequest request{.expected = {},
                                .optional = wanted,
                                .partial = true,
                                .others = OtherColumns::unread,
                                .records = true,
                                .text = wanted};
    return parse_csv(read_file(folder / data.text(), max_csv_bytes), request, "").levels.contains("DV");
  } catch (const InputError&) {
    return false;  // the reader of a plain table says what is wrong
  }
}

void read_dosed_data(const Field& data, const Path& folder, const System& system, Dataset& dataset) {
  const auto owned = std::make_shared<OwnedRecords>(data, folder, system);
  dataset.records = {owned, &owned->table};
  const RecordTable& table = owned->table;
  dataset.ignored = table.ignored;
  dataset.table.file = owned->input.table.file;
  if (dataset.observables.empty()) {
    for (const Output& output : system.readout.outputs)
      dataset.observables.push_back(plain_observable(output.name, system.readout));
  }
  if (dataset.observables.empty())
    fail_input(
        R"(fit.observables is missing. Say what DV measures, as in {{"level": {{"formula": "body/volume"}}}})");
  std::vector<std::string> names(dataset.observables.size());
  std::ranges::transform(dataset.observables, names.begin(), &Observable::name);
  Index observations = 0;
  for (Index row = 0; row < table.rows; ++row) {
    if (table.kind_of(row) != RowKind::observation) continue;
    const Index observation = observations++;
    if (std::isnan(table.dv[row]) || table.mdv.or_zero(row) != 0) continue;
    dataset.data.push_back({.observable = observable_of(table, row, names),
                            .time = table.time[row],
                            .value = table.dv[row],
                            .row = row,
                            .observation = observation});
  }
}

}  // namespace neurvec::detail::fitting

#include <neurvec/host/solver/record_table.hpp>

#include <algorithm>

#include <neurvec/host/backend/gpu_array.hpp>
#include <neurvec/host/solver/inputs.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

std::vector<std::string> measured_columns() {
  return {"DV", "MDV", "DVID"};
}

std::vector<std::string> record_columns(bool measured = false) {
  std::vector<std::string> names = {"ID", "TIME", "EVID", "AMT", "CMT", "RATE", "II", "ADDL", "SS"};
  if (measured) std::ranges::copy(measured_columns(), std::back_inserter(names));
  return names;
}

/// C marks rows that NONMEM is told to pass over.
std::vector<std::string> unsupported_columns() {
  return {"DUR", "TINF", "PCMT", "CALL", "CONT", "DATE", "DAT1", "DAT2", "DAT3", "ALAG", "LAG", "BIOAV", "C"};
}

ColumnRequest request_for(const System& system, const std::vector<std::string>& parameters, bool measured) {
  ColumnRequest request{.expected = {},
                        .optional = record_columns(measured),
                        .partial = true,
                        .ignored = measured_columns(),
                        .others = OtherColumns::noted,
                        .misplaced = system.own_states(),
                        .advice = "is a state. Give its first values with --initial, or remove the column",
                        .records = true,
                        .text = {"ID", "CMT", "DVID"},
                        .measured = measured};
  request.optional.insert(request.optional.end(), parameters.begin(), parameters.end());
  for (const std::string& name : unsupported_columns()) {
    if (find_name(parameters, name)) continue;
    request.optional.push_back(name);
    request.text.push_back(name);
  }
  return request;
}

/// A flat array holds one row after another.
ArrayView in_rows(ArrayView array, Index columns) {
  if (array.shape.size() != 1 || columns == 0 || array.shape[0] % columns != 0) return array;
  const Index stride = array.strides.empty() ? 1 : array.strides[0];
  array.shape = {array.shape[0] / columns, columns};
  array.strides = {columns * stride, stride};
  return array;
}

}  // namespace

RecordTable::RecordTable(const RecordsInput& input, const System& system, const ParallelFor& parallel_for,
                         bool measured)
    : name_(name_of(input.table, "the records")) {
  if (system.builtin() || system.stateless())
    fail_input("{}: records dose the states of your own equations, and this system has none. Write them out",
               name_);
  for (const Parameter& parameter : system.parameters) {
    if (!parameter.hidden && !find_name(record_columns(measured), parameter.name))
      parameters_.push_back(parameter.name);
  }
  const ColumnRequest request = request_for(system, parameters_, measured);
  if (input.table.file.empty()) {
    take_arrays(input, request);
  } else if (holds_csv(input.table)) {
    read_csv(input.table, request, parallel_for);
  } else {
    fail_input("{}: an array's file does not name its columns. Save the records as CSV", name_);
  }
  if (!time.given()) fail_input("{} has no column TIME. Add it", name_);
}

RowKind RecordTable::kind_of(Index row) const {
  const double code = evid[row];
  if (std::isnan(code))
    return amt.or_zero(row) != 0 || rate.or_zero(row) != 0 ? RowKind::dose : RowKind::observation;
  if (code < 0 || code > 4 || code != static_cast<int>(code)) {
    fail_at(row, fmt::format(
                     "EVID {} is not supported. Use 0 for an observation, 1 for a dose, 2 for another row, "
                     "3 for a reset, or 4 for a reset and a dose",
                     code));
  }
  return static_cast<RowKind>(code);
}

std::string RecordTable::place_of(Index row) const {
  return table_.lines.place_of(row, name_);
}

void RecordTable::fail_at(Index row, const std::string& problem) const {
  fail_input("{}: {}", place_of(row), problem);
}

void RecordTable::release_before(Index row) {
  spent_.release_before(table_.values.data() + row * std::ssize(table_.names));
}

void RecordTable::read_csv(const Input& input, const ColumnRequest& request,
                           const ParallelFor& parallel_for) {
  table_ = parse_csv(read_file(input.file, max_csv_bytes), request, name_, parallel_for);
  rows = table_.lines.rows();
  spent_ = SpentPages(table_.values.data());
  ignored = table_.ignored;
  for (Index column = 0; column < std::ssize(table_.names); ++column)
    place(table_.names[column], {.first = table_.values.data() + column, .stride = std::ssize(table_.names)});
}

void RecordTable::take_arrays(const RecordsInput& input, const ColumnRequest& request) {
  const auto& [file, given, headings, apart] = input.table;
  const ArrayView array = in_rows(given, std::ssize(headings));
  const bool whole = apart.empty() && array.shape.size() == 2 && array.shape[1] == std::ssize(headings);
  if (!whole && (apart.size() != headings.size() || !array.shape.empty()))
    fail_input("{}: give a name and a flat array for each column, or one array of (row, column)", name_);
  std::vector<std::string> absent = request.optional;
  std::erase_if(absent,
                [&](const std::string& known) { return known.size() <= 3 || find_name(headings, known); });
  std::vector<std::string> taken;
  for (Index column = 0; column < std::ssize(headings); ++column) {
    const std::string& heading = headings[column];
    const std::optional<int> known = find_name(request.optional, heading);
    if (!known) {
      if (find_name(request.ignored, heading)) continue;
      if (find_name(request.misplaced, heading))
        fail_input("{}: the column {} {}", name_, heading, request.advice);
      if (const std::optional<std::string> intended = intended_name(heading, absent)) {
        fail_input("{}: unknown column {}. Did you mean {}? If not, give it a name less like that", name_,
                   in_quotes(heading), in_quotes(*intended));
      }
      ignored.push_back(heading);
      continue;
    }
    const std::string& name = request.optional[*known];
    if (std::ranges::count(taken, name) > 0)
      fail_input("{}: the column {} occurs twice. Keep one", name_, name);
    taken.push_back(name);
    ArrayView view = whole ? array : apart[column];
    if (whole) {
      const std::vector<Index> strides =
          array.strides.size() == 2 ? array.strides : std::vector{array.shape[1], Index{1}};
      std::visit([&](auto& first) { first += column * strides[1]; }, view.data);
      view.shape = {array.shape[0]};
      view.strides = {strides[0]};
    }
    const RecordColumn numbers = column_of(view, heading);
    if (const auto levels = input.levels.find(heading); levels != input.levels.end()) {
      if (!find_name(request.text, name))
        fail_input("{}: the column {} holds text. Give it numbers", name_, heading);
      Label& label = table_.levels.emplace(name, name).first->second;
      for (const std::string& level : levels->second) label.add_text(level);
      for (Index row = 0; row < rows; ++row) {
        if (numbers[row] < 0 || numbers[row] >= static_cast<double>(label.rows()))
          fail_at(row, fmt::format("{} is {}, which is no position among its levels", name, numbers[row]));
      }
    }
    place(name, numbers);
  }
}

RecordColumn RecordTable::column_of(const ArrayView& view, const std::string& heading) {
  const std::unique_ptr<Array> array = array_of_view(view, {heading}, {0}, false, name_);
  if (view.shape.size() != 1 || (rows > 0 && array->trajectories() != rows))
    fail_input("{}: the column {} has {} values. Make all columns flat, and of one length", name_, heading,
               array->trajectories());
  rows = array->trajectories();
  const auto* const doubles = std::get_if<const double*>(&view.data);
  if (doubles != nullptr && view.gpu < 0)
    return {.first = *doubles, .stride = view.strides.empty() ? 1 : view.strides[0]};
  return {.first = copies_.emplace_back(array->read(0, rows)).data(), .stride = 1};
}

void RecordTable::place(const std::string& heading, const RecordColumn& column) {
  RecordColumn placed = column;
  if (table_.levels.contains(heading)) placed.levels = &table_.levels.at(heading);
  const std::array known = {&id, &time, &evid, &amt, &cmt, &rate, &ii, &addl, &ss, &dv, &mdv, &dvid};
  if (std::ranges::count(parameters_, heading) > 0) {
    covariates.emplace_back(heading, placed);
  } else if (const std::optional<int> position = find_name(record_columns(true), heading)) {
    *known[*position] = placed;
  } else {
    unsupported.emplace_back(heading, placed);
  }
}

}  // namespace neurvec::detail

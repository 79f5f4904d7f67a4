#include <neurvec/host/fit/dataset.hpp>

#include <algorithm>
#include <unordered_map>

#include <neurvec/host/fit/dosed_data.hpp>
#include <neurvec/host/fit/start_values.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail::fitting {
namespace {

using Headings = std::vector<std::string>;

/// The table is wide, with a column for each observable; or long, with the columns `observable` and `value`.
class TableReader {
 public:
  TableReader(Dataset& dataset, const std::vector<Condition>& conditions, const System& system)
      : dataset_(dataset), table_(dataset.table), system_(system), open_(dataset.observables.empty()) {
    for (const Observable& observable : dataset.observables) measurable_.push_back(observable.name);
    if (open_) {
      for (const Output& output : system.readout.outputs) measurable_.push_back(output.name);
      std::ranges::copy(system.own_states(), std::back_inserter(measurable_));
      for (const auto& [name, text] : system.equations.definition_texts) measurable_.push_back(name);
    }
    for (const auto& [name, target] : targets_of(system)) settable_.push_back(name);
    for (const Condition& condition : conditions) conditions_.emplace(condition.name, conditions_.size());
  }

  void read(const Field& data, const Path& folder) {
    Headings known = {"time", "t", "observable", "value", "measurement", "condition"};
    for (const Headings* const names : {&measurable_, &settable_})
      known.insert(known.end(), names->begin(), names->end());
    table_ = read_data(data, folder, known, {"observable", "condition"});
    time_ = take({"time", "t"});
    if (!time_) fail_input("{} has no column `time`. Add it", table_.name);
    condition_ = take({"condition"});
    if (const std::optional<DataColumn> names = take({"observable"})) {
      read_long(*names);
    } else {
      read_wide();
    }
    std::erase_if(table_.columns, [&](DataColumn& column) { return !sets_something(column); });
  }

 private:
  std::optional<DataColumn> take(const Headings& headings) {
    for (const std::string& heading : headings) {
      if (const DataColumn* const found = table_.find(heading)) {
        DataColumn column = *found;
        table_.columns.erase(table_.columns.begin() + (found - table_.columns.data()));
        return column;
      }
    }
    return std::nullopt;
  }

  std::optional<int> observable_named(const std::string& text) {
    const std::optional<int> known = find_name(measurable_, text);
    if (!known || !open_) return known;
    std::vector<Observable>& all = dataset_.observables;
    const auto place = std::ranges::find(all, measurable_[*known], &Observable::name) - all.begin();
    if (place == std::ssize(all)) all.push_back(plain_observable(measurable_[*known], system_.readout));
    return static_cast<int>(place);
  }

  void read_long(const DataColumn& names) {
    const std::optional<DataColumn> values = take({"value", "measurement"});
    if (!values) fail_input("{} has the column `observable`, and no column `value`. Add it", table_.name);
    for (Index row = 0; row < table_.rows; ++row) {
      if (values->is_empty(row)) continue;
      const std::string name = names.is_empty(row) ? "" : names.text(row);
      const std::optional<int> observable = observable_named(name);
      if (!observable) fail_unknown(name, row);
      add(*observable, *values, row);
    }
  }

  void read_wide() {
    std::vector<std::pair<int, DataColumn>> columns;
    std::erase_if(table_.columns, [&](const DataColumn& column) {
      const bool sets =
          std::ranges::count(settable_, column.name) > std::ranges::count(measurable_, column.name);
      const std::optional<int> observable = sets ? std::nullopt : observable_named(column.name);
      if (observable) columns.emplace_back(*observable, column);
      return observable.has_value();
    });
    for (Index row = 0; row < table_.rows; ++row) {
      for (const auto& [observable, column] : columns) {
        if (!column.is_empty(row)) add(observable, column, row);
      }
    }
  }

  [[noreturn]] void fail_unknown(const std::string& name, Index row) const {
    fail_input(
        "{}: the measurement {} names nothing in the model. {} Otherwise give it a formula in "
        "fit.observables, or remove it",
        table_.place_of(row), in_quotes(name), as_sentence(suggestion(measurable_, name)));
  }

  static std::string as_sentence(const std::string& text) { return text.ends_with('?') ? text : text + "."; }

  double number_in(const DataColumn& column, Index row) const {
    if (std::isnan(column.numbers[row]))
      fail_input("{}: {} is {}. Give a number", table_.place_of(row), printable(column.name),
                 column.is_empty(row) ? "empty" : in_quotes(column.text(row)));
    return column.numbers[row];
  }

  void add(int observable, const DataColumn& values, Index row) {
    Datum& datum = dataset_.data.emplace_back(Datum{.observable = observable,
                                                    .time = time_ ? number_in(*time_, row) : 0,
                                                    .value = number_in(values, row),
                                                    .row = row});
    if (!condition_ || condition_->is_empty(row)) return;
    const auto named = conditions_.find(condition_->text(row));
    if (named != conditions_.end()) {
      datum.condition = static_cast<int>(named->second);
    } else if (!conditions_.empty()) {
      fail_input("{}: fit.conditions has no {}. Add it there", table_.place_of(row),
                 in_quotes(condition_->text(row)));
    } else if (std::ranges::count(dataset_.ignored, condition_->name) == 0) {
      dataset_.ignored.push_back(condition_->name);
    }
  }

  /// Gives it the name of what it sets. A further column of numbers may be a misspelt measurement.
  bool sets_something(DataColumn& column) {
    if (const std::optional<int> known = find_name(settable_, column.name)) {
      column.name = settable_[*known];
      return true;
    }
    const auto number = std::ranges::find_if(column.numbers, [](double cell) { return !std::isnan(cell); });
    const bool labels =
        identifies_rows(column.name) || find_name({"replicate", "rep", "run", "well"}, column.name);
    if (number != column.numbers.end() && column.texts.empty() && !labels)
      fail_unknown(column.name, number - column.numbers.begin());
    dataset_.ignored.push_back(column.name);
    return false;
  }

  Dataset& dataset_;
  DataTable& table_;
  const System& system_;
  /// Whether the data choose the observables.
  bool open_;
  Headings measurable_;
  Headings settable_;
  std::unordered_map<std::string, std::size_t> conditions_;
  std::optional<DataColumn> time_;
  std::optional<DataColumn> condition_;
};

}  // namespace

Dataset read_dataset(const Field& data, const Path& folder, std::vector<Observable> observables,
                     const std::vector<Condition>& conditions, const System& system) {
  Dataset dataset{.observables = std::move(observables)};
  if (holds_records(data, folder)) {
    if (!conditions.empty())
      fail_input(
          "fit.conditions cannot be given with dosing records. Give each subject its covariates there");
    read_dosed_data(data, folder, system, dataset);
  } else {
    TableReader(dataset, conditions, system).read(data, folder);
  }
  if (dataset.data.empty())
    fail_input("{} has no measurement. Give it a column for each observable, with numbers in it",
               dataset.records ? dataset.records->name() : dataset.table.name);
  for (const Datum& datum : dataset.data) {
    const Observable& observable = dataset.observables[datum.observable];
    if (!std::isfinite(to_scale(observable.scale, datum.value))) {
      fail_input("{}: {} is {}{}", dataset.place_of(datum.row), printable(observable.name), datum.value,
                 std::isfinite(datum.value)
                     ? ", which has no logarithm. Leave it out, or give the observable the scale lin"
                     : ". Give a finite number, or leave the cell empty");
    }
  }
  return dataset;
}

}  // namespace neurvec::detail::fitting

#include <neurvec/host/solver/subjects.hpp>

#include <algorithm>
#include <numeric>
#include <unordered_map>

#include <neurvec/host/config/row_tables.hpp>
#include <neurvec/host/files/csv_line.hpp>
#include <neurvec/host/problem/records.hpp>
#include <neurvec/host/solver/regimen.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/numbers.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

/// Neighbouring rows of one subject, and how many observations stand above them.
struct RowRun {
  Index subject;
  Index first;
  Index end;
  Index observations_above;
};

/// A column that sets a parameter: as a state if events set it too.
struct Covariate {
  RecordColumn column;
  const Parameter* parameter;
  Action::Kind kind;
  int target;
  /// Where the configuration gives it one value.
  std::optional<double> usual;
  double current = 0;
};

class SubjectReader {
 public:
  SubjectReader(RecordTable& table, double end, System& system)
      : table_(table),
        end_(end),
        system_(system),
        states_(system.own_states()),
        rate_parameters_(states_.size(), -1) {
    const Graph& graph = system.equations.graph;
    is_read_.resize(system.dimension());
    for (const int id : graph.subgraph(system.equations.derivatives)) {
      if (graph.op(id) == Operator::state) is_read_[graph.nodes()[id].index] = true;
    }
    for (Index level = 0; table.cmt.levels != nullptr && level < table.cmt.levels->rows(); ++level) {
      const std::string_view text = (*table.cmt.levels)[level];
      const std::optional<int> state = find_name(states_, text);
      compartments_.push_back(state ? *state + 1 : parse_number(text).value_or(-1));
    }
  }

  std::optional<GivenInputs> run() && {
    refuse_unsupported();
    survey();
    add_parameters();
    records_.reach = records_.last_time;
    records_.actions.reserve(static_cast<std::size_t>(expected_actions_) + records_.ids.rows());
    std::ranges::stable_sort(runs_, {}, &RowRun::subject);
    for (auto first = runs_.begin(); first != runs_.end();) {
      const auto last = std::find_if(first, runs_.end(),
                                     [&](const RowRun& other) { return other.subject != first->subject; });
      table_.release_before(first->first);  // subjects are numbered by their first rows
      add_subject({first, last});
      first = last;
    }
    records_.observation_starts.push_back(records_.observations());
    if (std::ssize(runs_) == records_.subjects()) records_.observation_places = {};
    system_.records = std::make_shared<const Records>(std::move(records_));
    if (covariates_.empty()) return std::nullopt;
    GivenInputs given{
        .array = std::make_shared<MemoryArray>(std::move(first_covariates_), 1, std::ssize(covariates_)),
        .names = {}};
    for (const Covariate& covariate : covariates_) given.names.push_back(covariate.parameter->name);
    return given;
  }

 private:
  void refuse_unsupported() const {
    for (const auto& [name, column] : table_.unsupported) {
      for (Index row = 0; row < table_.rows; ++row) {
        const bool empty =
            std::isnan(column[row]) ||
            (column.levels != nullptr ? parse_number((*column.levels)[static_cast<Index>(column[row])]) == 0.0
                                      : column[row] == 0);
        if (empty) continue;
        const char* const remedy = name == "DUR" || name == "TINF"
                                       ? "Give an infusion its RATE, which is AMT over its duration"
                                   : name == "C" ? "Remove the rows that it marks, or else the column"
                                                 : "Work it into TIME and AMT, or remove it";
        table_.fail_at(row, fmt::format("the column {} is not supported. {}", name, remedy));
      }
    }
  }

  static bool doses(RowKind kind) { return kind == RowKind::dose || kind == RowKind::reset_and_dose; }

  /// The number under CMT: 0 if it is empty, and -1 for a text that names no state.
  double compartment_of(Index row) const {
    const double cell = table_.cmt[row];
    if (std::isnan(cell)) return 0;
    return table_.cmt.levels != nullptr ? compartments_[static_cast<std::size_t>(cell)] : cell;
  }

  /// Compartment 0 is the first too.
  int state_of(Index row) const {
    const double number = compartment_of(row);
    if (number >= 0 && number <= static_cast<double>(states_.size()) && number == static_cast<int>(number))
      return std::max(0, static_cast<int>(number) - 1);
    table_.fail_at(row,
                   fmt::format("CMT is {}. Give the number of a state, from 1 to {}, or one of the names {}",
                               text_of(table_.cmt, table_.cmt[row]), states_.size(), listed(states_)));
  }

  static std::string text_of(const RecordColumn& column, double cell) {
    return column.levels != nullptr ? in_quotes((*column.levels)[static_cast<Index>(cell)])
                                    : fmt::format("{}", cell);
  }

  /// Finds the subjects, the infused states, and how many actions there will be.
  void survey() {
    std::unordered_map<double, Index> subjects;
    Index observations = 0;
    records_.first_time = infinity;
    records_.last_time = -infinity;
    for (Index row = 0; row < table_.rows; ++row) {
      const double id = table_.id.given() ? table_.id[row] : 1;
      const double time = table_.time[row];
      if (!std::isfinite(id) || !std::isfinite(time))
        table_.fail_at(row,
                       fmt::format("{} is missing. Give every row one", std::isfinite(id) ? "TIME" : "ID"));
      if (row == 0 || (table_.id.given() && id != table_.id[row - 1])) {
        const auto [place, added] = subjects.try_emplace(id, std::ssize(subjects));
        if (added) add_id(id, row);
        runs_.push_back(
            {.subject = place->second, .first = row, .end = row, .observations_above = observations});
      }
      ++runs_.back().end;
      records_.first_time = std::min(records_.first_time, time);
      records_.last_time = std::max(records_.last_time, time);
      const RowKind kind = table_.kind_of(row);
      observations += kind == RowKind::observation ? 1 : 0;
      const bool infuses = doses(kind) && table_.rate[row] > 0;
      if (infuses) rate_parameters_[state_of(row)] = 0;
      expected_actions_ += (infuses ? 2 : 1) * (1 + std::max(0.0, table_.addl.or_zero(row)));
      if (expected_actions_ > max_actions) {
        table_.fail_at(
            row, fmt::format("the rows and their additional doses come to more than the limit of {}. Run the "
                             "subjects in parts, or lower ADDL",
                             max_actions));
      }
    }
  }

  void add_id(double id, Index row) {
    if (records_.ids.rows() == max_data_rows)
      table_.fail_at(
          row, fmt::format("there are more than the limit of {} subjects. Run them in parts", max_data_rows));
    records_.ids.add_text(table_.id.levels != nullptr
                              ? std::string((*table_.id.levels)[static_cast<Index>(id)])
                              : fmt::format("{}", id));
  }

  void add_parameters() {
    const std::vector<std::string> names = system_.parameter_names();
    const auto position_of = [&](const std::string& name) {
      return static_cast<int>(std::ranges::find(names, name) - names.begin());
    };
    std::vector<std::optional<double>> usual;
    for (const auto& [name, column] : table_.covariates) {
      const Parameter& parameter = system_.parameters[position_of(name)];
      usual.push_back(parameter.varies ? std::nullopt : std::optional(parameter.value.first));
      system_.vary(position_of(name));
    }
    Equations& equations = system_.equations;
    for (int state = 0; state < std::ssize(states_); ++state) {
      if (rate_parameters_[state] < 0) continue;
      records_.infused.push_back(state);
      rate_parameters_[state] = static_cast<int>(system_.parameters.size());
      system_.parameters.push_back(
          {.name = fmt::format("(rate of {})", states_[state]), .value = {}, .varies = true, .hidden = true});
      const int rate = equations.graph.input(Operator::parameter, rate_parameters_[state]);
      equations.derivatives[state] = equations.graph.apply(Operator::add, equations.derivatives[state], rate);
    }
    system_.row_parameter();
    equations.jump = true;

    const std::vector<int> varying = system_.varying();
    const auto place_of = [&](int position) {
      return static_cast<int>(std::ranges::find(varying, position) - varying.begin());
    };
    for (const int state : records_.infused) rate_parameters_[state] = place_of(rate_parameters_[state]);
    for (const auto& [name, column] : table_.covariates) {
      const auto state = static_cast<int>(std::ranges::find(system_.states, name) - system_.states.begin());
      const bool promoted = state < system_.dimension();
      covariates_.push_back({.column = column,
                             .parameter = &system_.parameters[position_of(name)],
                             .kind = promoted ? Action::Kind::set_state : Action::Kind::set_parameter,
                             .target = promoted ? state : place_of(position_of(name)),
                             .usual = usual[covariates_.size()]});
    }
  }

  void add_subject(std::span<const RowRun> runs) {
    records_.starts.push_back(std::ssize(records_.actions));
    records_.observation_starts.push_back(records_.observations());
    begin_covariates(runs.front().first);
    double time = -infinity;
    for (const RowRun& run : runs) {
      Index place = run.observations_above;
      for (Index row = run.first; row < run.end; ++row) {
        if (table_.time[row] < time) {
          table_.fail_at(
              row,
              fmt::format("TIME falls from {} to {} for the ID {}. Sort each subject's rows by time; after a "
                          "reset too, the times go on",
                          time, table_.time[row], in_quotes(records_.ids[run.subject])));
        }
        time = table_.time[row];
        add_row(row, time, place);
      }
    }
    regimen_.finish(time, end_);
    const Index actions = std::ssize(records_.actions) - records_.starts.back();
    if (actions > max_subject_actions)
      table_.fail_at(runs.back().end - 1,
                     fmt::format("this subject has more than the limit of {} rows and doses. Lower ADDL",
                                 max_subject_actions));
    records_.most_actions = std::max(records_.most_actions, actions);
    records_.most_observations =
        std::max(records_.most_observations, records_.observations() - records_.observation_starts.back());
  }

  void begin_covariates(Index row) {
    for (Covariate& covariate : covariates_) {
      const double cell = covariate.column[row];
      if (std::isnan(cell) && !covariate.usual)
        table_.fail_at(row, fmt::format("{} is missing in a subject's first row. Give it there",
                                        covariate.parameter->name));
      first_covariates_.push_back(covariate.current = std::isnan(cell) ? covariate.usual.value_or(0) : cell);
    }
  }

  /// `place` is that of the next observation in the table.
  void add_row(Index row, double time, Index& place) {
    regimen_.advance(time);
    for (Covariate& covariate : covariates_) {
      const double cell = covariate.column[row];
      if (std::isinf(cell))
        table_.fail_at(row, fmt::format("{} is {}. Give a finite number", covariate.parameter->name, cell));
      if (!std::isnan(cell) && cell != covariate.current)
        regimen_.add(time, covariate.kind, covariate.target, covariate.current = cell);
    }
    const RowKind kind = table_.kind_of(row);
    if (kind >= RowKind::reset) {
      regimen_.cancel(time);
      regimen_.add(time, Action::Kind::reset);
    }
    if (doses(kind)) return add_dose(row, time);
    for (const auto& [name, column] : {std::pair{"AMT", &table_.amt},
                                       {"RATE", &table_.rate},
                                       {"ADDL", &table_.addl},
                                       {"SS", &table_.ss}}) {
      if (column->or_zero(row) != 0)
        table_.fail_at(
            row, fmt::format("{} is {}, and the row is no dose. Give it an EVID of 1, or leave {} empty",
                             name, (*column)[row], name));
    }
    if (kind == RowKind::observation) {
      regimen_.add(time, Action::Kind::observe);
      records_.observation_times.push_back(time);
      records_.observation_places.push_back(place++);
      return;
    }
    if (compartment_of(row) < 0) state_of(row);  // which refuses it
    // A subject starts at its first action.
    if (std::ssize(records_.actions) == records_.starts.back()) regimen_.add(time, Action::Kind::bolus);
  }

  Dose dose_of(Index row, double time) const {
    const auto not_negative = [&](const char* name, const RecordColumn& column) {
      const double value = column.or_zero(row);
      if (value < 0 || !std::isfinite(value)) {
        table_.fail_at(
            row, fmt::format("{} {} is not supported. {}", name, value,
                             &column == &table_.rate ? "Give the rate itself, which is AMT over the duration"
                                                     : "Give 0 or more"));
      }
      return value;
    };
    const double additional = not_negative("ADDL", table_.addl);
    const int state = state_of(row);
    const Dose dose{.time = time,
                    .state = state,
                    .amount = not_negative("AMT", table_.amt),
                    .rate = not_negative("RATE", table_.rate),
                    .rate_parameter = rate_parameters_[state],
                    .interval = not_negative("II", table_.ii),
                    .additional = static_cast<Index>(additional)};
    if (additional != static_cast<double>(dose.additional))
      table_.fail_at(row, fmt::format("ADDL is {}. Give a whole number", additional));
    if (dose.additional > 0 && dose.interval == 0) table_.fail_at(row, "ADDL has no interval. Give II");
    return dose;
  }

  void add_dose(Index row, double time) {
    const Dose dose = dose_of(row, time);
    const double ss = table_.ss.or_zero(row);
    const bool constant = ss == 1 && dose.amount == 0 && dose.rate > 0 && dose.interval == 0;
    if (!constant && (std::isnan(table_.amt[row]) || (dose.amount == 0 && dose.rate > 0)))
      table_.fail_at(
          row,
          "the dose has no AMT. Give it; only a constant infusion at steady state has none, and then no II");
    if (ss == 0) return regimen_.give(dose);
    if (ss != 1)
      table_.fail_at(row, fmt::format("SS {} is not supported. Use 1, or write the doses out with ADDL", ss));
    if (!constant && dose.interval == 0)
      table_.fail_at(row, "a dose at steady state needs its interval. Give II");
    if (!constant && dose.rate > 0 && dose.amount / dose.rate > 1000 * dose.interval)
      table_.fail_at(row, "the infusion lasts over a thousand intervals. Check AMT, RATE and II");
    if (!is_read_[dose.state])
      table_.fail_at(
          row, fmt::format("nothing leaves {}, so it has no steady state. Check CMT", states_[dose.state]));
    const double length = std::max(records_.last_time - records_.first_time, std::abs(time));
    regimen_.give_at_steady_state(dose, (length > 0 ? length : 1) / 64);
    records_.run_ins = true;
    records_.endless = records_.endless || constant;
    records_.reach = std::max(records_.reach, time + dose.interval);
  }

  RecordTable& table_;
  double end_;
  System& system_;
  std::vector<std::string> states_;
  /// By state: whether any equation reads it; and its infusions' place among the varying parameters, or -1.
  std::vector<bool> is_read_;
  std::vector<int> rate_parameters_;
  /// The number that each text of CMT stands for, or -1.
  std::vector<double> compartments_;
  std::vector<RowRun> runs_;
  double expected_actions_ = 0;
  std::vector<Covariate> covariates_;
  /// [subject][covariate].
  std::vector<double> first_covariates_;
  Records records_;
  Regimen regimen_{records_.actions};
};

}  // namespace

std::optional<GivenInputs> add_subjects(RecordTable& table, double end, System& system) {
  return SubjectReader(table, end, system).run();
}

}  // namespace neurvec::detail

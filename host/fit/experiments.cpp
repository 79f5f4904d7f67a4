#include <neurvec/host/fit/experiments.hpp>

#include <algorithm>
#include <set>

#include <neurvec/host/expr/substitution.hpp>
#include <neurvec/host/fit/influence.hpp>
#include <neurvec/host/fit/start_values.hpp>
#include <neurvec/host/problem/records.hpp>
#include <neurvec/host/solver/subjects.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail::fitting {
namespace {

template <class Item>
int place_among(std::map<Item, int>& known, std::vector<Item>& all, Item item) {
  const auto [entry, added] = known.try_emplace(item, static_cast<int>(all.size()));
  if (added) all.push_back(std::move(item));
  return entry->second;
}

class ExperimentBuilder {
 public:
  ExperimentBuilder(Problem& problem, const Config& config, const Formulas& freed,
                    const std::vector<Condition>& conditions, Dataset& dataset)
      : problem_(problem),
        system_(problem.system),
        own_graph_(system_.equations.graph),
        config_(config),
        conditions_(conditions),
        dataset_(dataset),
        targets_(targets_of(system_)),
        defaults_(system_, config.initial, freed) {
    problem.graph = own_graph_.tables_only();
  }

  void run() && {
    parse_formulas();
    take_estimated();
    choose_kernel();
    problem_.measurements.resize(dataset_.data.size());
    dataset_.records ? add_subjects() : add_conditions();
    require_positive_noise();
    problem_.observables = dataset_.observables;
  }

 private:
  struct ParsedCondition {
    Targets preequilibration = {};
    Targets set = {};
  };
  /// A column of the data that gives values. One that only the observables read makes no experiment of its
  /// own.
  struct Column {
    const DataColumn* cells;
    Target target;
    bool of_experiment = true;
  };

  Target target_of(const std::string& name, const std::string& place) {
    const auto found = targets_.find(name);
    if (found == targets_.end()) {
      std::vector<std::string> known = system_.own_states();
      std::ranges::copy(system_.parameter_names(), std::back_inserter(known));
      fail_input("{}: {} is no parameter or state. {}", place, in_quotes(name), suggestion(known, name));
    }
    given_.insert(found->second);
    return found->second;
  }

  int node_of(const Formula& formula) {
    const auto [entry, added] = parsed_.try_emplace(formula.text, 0);
    if (added) entry->second = parse(formula, system_.equations.scope, own_graph_);
    return entry->second;
  }

  Targets parse_changes(const Changes& changes) {
    Targets parsed;
    for (const auto& [name, formula] : changes)
      start_roots_.insert(parsed[target_of(name, formula.place)] = node_of(formula));
    return parsed;
  }

  /// Of a cell that is not empty.
  int node_of(const DataColumn& column, Index row) {
    if (column.has_text(row))
      return node_of({fmt::format("{} ({})", dataset_.place_of(row), column.name), column.texts[row]});
    if (std::isinf(column.numbers[row]))
      fail_input("{}: {} is {}. Give a finite number", dataset_.place_of(row), column.name,
                 column.numbers[row]);
    return own_graph_.constant(column.numbers[row]);
  }

  /// An observable's formulas may read the others by their names.
  void parse_formulas() {
    for (const Condition& condition : conditions_)
      parsed_conditions_.push_back(
          {parse_changes(condition.preequilibration.value_or(Changes{})), parse_changes(condition.set)});
    Changes meanwhile;
    for (const auto& [name, text] : config_.simulate.equilibrate.value_or(Equilibration{}).texts)
      meanwhile.emplace_back(name, Formula{"simulate.equilibrate", text});
    meanwhile_ = parse_changes(meanwhile);
    for (const DataColumn& column : dataset_.table.columns) {
      columns_.push_back({.cells = &column, .target = target_of(column.name, dataset_.table.name)});
      for (Index row = 0; row < std::ssize(column.texts); ++row) {
        if (column.has_text(row)) start_roots_.insert(node_of(column, row));
      }
    }
    Scope scope = system_.equations.scope;
    Formulas named;
    for (const Observable& each : dataset_.observables) {
      if (is_name(each.name) && each.name != each.formula.text && !scope.contains(each.name))
        named.emplace(each.name, each.formula);
    }
    define(named, scope, own_graph_);
    for (const Observable& each : dataset_.observables)
      observed_.insert(observed_.end(),
                       {parse(each.formula, scope, own_graph_), parse(each.noise, scope, own_graph_)});
  }

  /// By position.
  std::vector<bool> parameters_read_by(const std::vector<int>& roots) const {
    std::vector<bool> read(system_.parameters.size());
    const std::vector<bool> needed = own_graph_.needed_by(roots);
    for (int id = 0; id < std::ssize(needed); ++id) {
      if (needed[id] && own_graph_.op(id) == Operator::parameter) read[own_graph_.nodes()[id].index] = true;
    }
    return read;
  }

  double nominal_of(const Estimated& estimated) try {
    StartValues plain(system_, defaults_, problem_.graph, {}, config_.simulate.start);
    const double value =
        problem_.graph.nodes()[plain.value_of(system_.equations.scope.at(estimated.name))].value;
    return std::isnan(to_scale(estimated.scale, value)) ? estimated.starts.quantile(0.5) : value;
  } catch (const InputError&) {
    return estimated.starts.quantile(0.5);
  }

  void take_estimated() {
    std::vector<int> roots = observed_;
    roots.insert(roots.end(), start_roots_.begin(), start_roots_.end());
    const std::vector<bool> read = parameters_read_by(roots);
    for (Estimated& each : problem_.estimated) {
      const Target target = target_of(each.name, "fit.estimate");
      if (target.kind == Target::Kind::parameter && target.index >= std::ssize(config_.system.parameters) &&
          !read[target.index]) {
        std::vector<std::string> known = config_.system.parameter_names();
        std::ranges::copy(system_.own_states(), std::back_inserter(known));
        fail_input("fit.estimate: {} is no parameter or state, and no observable reads it. {}",
                   in_quotes(each.name), suggestion(known, each.name));
      }
      estimated_[target] = problem_.graph.input(Operator::parameter, static_cast<int>(estimated_.size()));
      each.nominal = nominal_of(each);
    }
    std::vector<bool> concentrations(system_.dimension());
    for (const Target& target : given_) {
      if (target.kind == Target::Kind::concentration) concentrations[target.index] = true;
    }
    if (std::ranges::count(concentrations, true) > 0)
      with_given(config_.initial, config_.system, concentrations,
                 concentrations);  // which checks their definitions
  }

  /// The parameters that vary by trajectory, and the outputs.
  void choose_kernel() {
    std::vector<int> roots = roots_of_events(system_.equations);
    std::ranges::copy(system_.equations.derivatives, std::back_inserter(roots));
    const std::vector<bool> dynamic = parameters_read_by(roots);
    std::vector<bool> moving(dynamic.size());
    if (dataset_.records) {
      for (const auto& [name, column] : dataset_.records->covariates) {
        if (std::ranges::count(problem_.estimated, name, &Estimated::name) > 0)
          fail_input("{} is both estimated and a column of {}. Keep one", name, dataset_.records->name());
        moving[target_of(name, dataset_.records->name()).index] = true;
      }
    }
    std::vector<bool> known(dynamic.size());
    for (int i = 0; i < std::ssize(known); ++i) {
      Parameter& parameter = system_.parameters[i];
      const bool free =
          given_.contains({Target::Kind::parameter, i}) || (parameter.varies && !parameter.hidden);
      known[i] = dynamic[i] || moving[i] || !free;
      if (!parameter.hidden) parameter.varies = free && (dynamic[i] || moving[i]);
    }
    system_.readout = {};
    for (const int node : outputs_for(own_graph_, observed_, known, moving)) {
      outputs_[node] = static_cast<int>(outputs_.size());
      system_.readout.outputs.push_back({.name = "", .text = "", .node = node});
    }
    if (outputs_.empty())
      system_.readout.outputs.push_back({.name = "", .text = "", .node = own_graph_.constant(0)});
    system_.equations.use_time = false;  // a hybrid kernel has no row for it

    roots.insert(roots.end(), start_roots_.begin(), start_roots_.end());
    for (const auto& [target, node] : defaults_.nodes) roots.push_back(node);
    for (const auto& [state, node] : defaults_.per_amount) roots.push_back(node);
    const std::vector<bool> at_start = parameters_read_by(roots);
    for (Column& column : columns_)
      column.of_experiment = column.target.kind != Target::Kind::parameter || at_start[column.target.index];
  }

  /// A hidden parameter is the subject's number, or an infusion's rate.
  Experiment experiment_of(StartValues& values, double start, Index subject = 0) {
    Experiment experiment{.inputs = {}, .start = start};
    for (int state = 0; state < system_.dimension(); ++state)
      experiment.inputs.push_back(values.state(state));
    for (const int position : varying_) {
      const Parameter& parameter = system_.parameters[position];
      experiment.inputs.push_back(
          parameter.hidden
              ? problem_.graph.constant(parameter.name == System::row_name ? static_cast<double>(subject) : 0)
              : values.parameter(position));
    }
    return experiment;
  }

  void add_subjects() {
    system_.ends_with_records = true;
    const std::optional<GivenInputs> covariates = detail::add_subjects(*dataset_.records, -infinity, system_);
    const Records& records = *system_.records;
    system_.data_rows();  // which checks those of the tables
    varying_ = system_.varying();
    const std::vector<double> firsts =
        covariates ? covariates->array->read(0, records.subjects()) : std::vector<double>{};
    std::vector<Index> data_by_observation(records.observations(), -1);
    for (Index i = 0; i < std::ssize(dataset_.data); ++i)
      data_by_observation[dataset_.data[i].observation] = i;
    for (Index subject = 0; subject < records.subjects(); ++subject) {
      std::vector<Index> data;
      for (Index i = 0; i < records.observations_of(subject); ++i) {
        const Index place = records.observation_starts[subject] + i;
        const Index datum =
            data_by_observation[records.observation_places.empty() ? place
                                                                   : records.observation_places[place]];
        if (datum >= 0) problem_.measurements[data.emplace_back(datum)].observation = static_cast<int>(i);
      }
      if (data.empty()) continue;
      Targets own;
      for (Index i = 0; covariates && i < std::ssize(covariates->names); ++i)
        own[targets_.at(covariates->names[i])] =
            own_graph_.constant(firsts[i * records.subjects() + subject]);
      problem_.conditions.emplace_back(records.ids[subject]);
      add_experiment(nullptr, own, records.actions[records.starts[subject]].time, data, subject);
    }
  }

  void add_conditions() {
    if (system_.data_rows() > 1)
      fail_input(
          "a table with a row for each trajectory needs dosing records in a fit, whose subjects its rows "
          "are");
    varying_ = system_.varying();
    using Key = std::pair<int, Targets>;
    std::map<Key, int> known;
    std::vector<Key> keys;
    std::vector<std::vector<Index>> groups;
    for (Index i = 0; i < std::ssize(dataset_.data); ++i) {
      const Datum& datum = dataset_.data[i];
      Targets own;
      for (const auto& [cells, target, of_experiment] : columns_) {
        if (of_experiment && !cells->is_empty(datum.row)) own[target] = node_of(*cells, datum.row);
      }
      const int group = place_among(known, keys, {datum.condition, std::move(own)});
      groups.resize(keys.size());
      groups[group].push_back(i);
    }
    for (std::size_t group = 0; group < groups.size(); ++group) {
      const auto& [named, own] = keys[group];
      const Condition* const condition = named >= 0 ? &conditions_[named] : nullptr;
      problem_.conditions.push_back(label_of(condition, dataset_.data[groups[group].front()].row));
      const double usual = config_.simulate.start;
      add_experiment(condition, own, condition != nullptr ? condition->start.value_or(usual) : usual,
                     groups[group]);
    }
  }

  std::string label_of(const Condition* condition, Index row) const {
    std::string label = condition != nullptr ? condition->name : "";
    for (const auto& [cells, target, of_experiment] : columns_) {
      if (of_experiment && !cells->is_empty(row))
        label += fmt::format("{}{} = {}", label.empty() ? "" : ", ", cells->name, cells->text(row));
    }
    return label;
  }

  /// `own` has the values in the data's own columns, which prevail.
  void add_experiment(const Condition* condition, const Targets& own, double start,
                      const std::vector<Index>& data, Index subject = 0) {
    const ParsedCondition none;
    const ParsedCondition& parsed =
        condition != nullptr ? parsed_conditions_[condition - conditions_.data()] : none;
    const bool preequilibrates = condition != nullptr && condition->preequilibration;
    Targets set = own;
    set.insert(parsed.set.begin(), parsed.set.end());
    StartValues before =
        StartValues(system_, defaults_, problem_.graph, estimated_, start).with(parameters_of(own));
    if (preequilibrates) before = before.with(parsed.preequilibration);
    StartValues values = before.with(set);
    Experiment experiment = experiment_of(values, start, subject);
    if (preequilibrates || config_.simulate.equilibrate) {
      if (preequilibrates && config_.simulate.equilibrate)
        fail_input("simulate.equilibrate and a condition's preequilibration are both given. Keep one");
      if (!preequilibrates) before = before.with(parameters_of(set)).with(meanwhile_);
      system_.equilibration = {.time = preequilibrates ? std::nullopt : std::optional(config_.simulate.start),
                               .fires_at_start = preequilibrates};
      experiment.preequilibration = place_among(known_preequilibrations_, problem_.preequilibrations,
                                                experiment_of(before, 0, subject));
      carry_states(set, experiment, problem_.conditions.back());
    }
    const int place = place_among(known_experiments_, problem_.experiments, std::move(experiment));
    std::map<std::vector<int>, std::pair<int, int>> formulas;
    for (const Index i : data) add_measurement(i, place, values, formulas);
  }

  static Targets parameters_of(Targets targets) {
    std::erase_if(targets, [](const auto& entry) { return entry.first.kind != Target::Kind::parameter; });
    return targets;
  }

  void carry_states(Targets set, Experiment& experiment, const std::string& label) const {
    std::vector<bool> replaced(system_.dimension());
    set.insert(meanwhile_.begin(), meanwhile_.end());
    for (const auto& [target, node] : set) {
      const bool by_volume = target.kind == Target::Kind::concentration &&
                             own_graph_.nodes()[defaults_.per_amount.at(target.index)].dynamic;
      if (own_graph_.nodes()[node].dynamic || by_volume) {
        fail_input(
            R"(the condition {} sets a value that reads a state, after the steady state. Move it into "events", at the start)",
            in_quotes(label));
      }
      const auto promoted = std::ranges::find(system_.promoted, target.index);
      if (target.kind != Target::Kind::parameter) {
        replaced[target.index] = true;
      } else if (promoted != system_.promoted.end()) {
        replaced[system_.dimension() - (system_.promoted.end() - promoted)] = true;
      }
    }
    for (int state = 0; state < system_.dimension(); ++state) {
      if (!replaced[state]) experiment.inputs[state] = Experiment::carried;
    }
  }

  /// `formulas` has those of the experiment's earlier measurements, by observable and by the cells in their
  /// rows.
  void add_measurement(Index position, int experiment, StartValues& values,
                       std::map<std::vector<int>, std::pair<int, int>>& formulas) {
    const Datum& datum = dataset_.data[position];
    if (const double start = problem_.experiments[experiment].start; datum.time < start)
      fail_input("{}: the time {} is before the start, at {}. Set simulate.start, or leave the row out",
                 dataset_.place_of(datum.row), datum.time, start);
    Measurement& measurement = problem_.measurements[position];
    measurement.arguments = {datum.time};
    std::map<int, int> cells;
    std::vector<int> key = {datum.observable};
    for (const auto& [column, target, of_experiment] : columns_) {
      if (of_experiment || column->is_empty(datum.row)) continue;
      const bool number = std::isfinite(column->numbers[datum.row]);
      const int node =
          number ? problem_.graph.input(Operator::argument, static_cast<int>(measurement.arguments.size()))
                 : values.value_of(node_of(*column, datum.row));
      if (number) measurement.arguments.push_back(column->numbers[datum.row]);
      key.insert(key.end(), {target.index, cells[target.index] = node});
    }
    const auto [entry, added] = formulas.try_emplace(key);
    if (added)
      entry->second = {formula_of(observed_[2 * Index{datum.observable}], cells, values, datum.row),
                       formula_of(observed_[2 * Index{datum.observable} + 1], cells, values, datum.row)};
    std::tie(measurement.prediction, measurement.noise) = entry->second;
    measurement.observable = datum.observable;
    measurement.condition = static_cast<int>(problem_.conditions.size()) - 1;
    measurement.experiment = experiment;
    measurement.value = datum.value;
  }

  int formula_of(int root, const std::map<int, int>& cells, StartValues& values, Index row) {
    Graph& graph = problem_.graph;
    const auto given = [&](int id) -> std::optional<int> {
      const Node& leaf = own_graph_.nodes()[id];
      if (outputs_.contains(id)) return graph.input(Operator::state, outputs_.at(id));
      if (leaf.operands[0] >= 0) return std::nullopt;
      if (leaf.op == Operator::time) return graph.input(Operator::argument, 0);
      if (leaf.op == Operator::constant) return graph.constant(leaf.value);
      if (cells.contains(leaf.index)) return cells.at(leaf.index);
      const int value = values.parameter(leaf.index);
      if (std::isnan(graph.nodes()[value].value))
        fail_input("{}: {} has no value. Give it one", dataset_.place_of(row),
                   system_.parameters[leaf.index].name);
      return value;
    };
    std::unordered_map<int, int> copies;
    return fold_graph(own_graph_, root, copies, given, [&](int id, int first, int second) {
      const Node& own = own_graph_.nodes()[id];
      return graph.apply(own.op, first, own.operands[1] < 0 ? -1 : second, own.index);
    });
  }

  /// Where the data give it, or it is one parameter. Elsewhere such a noise only makes a set infinitely
  /// unlikely.
  void require_positive_noise() const {
    const Graph& graph = problem_.graph;
    std::vector<double> values(graph.nodes().size());
    std::map<int, std::vector<int>> subgraphs;
    for (std::size_t i = 0; i < problem_.measurements.size(); ++i) {
      const Measurement& each = problem_.measurements[i];
      if (!subgraphs.contains(each.noise)) subgraphs[each.noise] = graph.subgraph({each.noise});
      bool known = true;
      for (const int id : subgraphs[each.noise]) {
        const Node& node = graph.nodes()[id];
        known = known && node.op != Operator::state && (node.op != Operator::parameter || id == each.noise);
        if (node.op == Operator::constant) values[id] = node.value;
        if (node.op == Operator::argument) values[id] = each.arguments[node.index];
        if (node.op == Operator::parameter) values[id] = problem_.estimated[node.index].upper;
      }
      if (!known) continue;
      graph.evaluate_nodes(subgraphs[each.noise], values);
      if (values[each.noise] > 0) continue;
      fail_input("{}: the noise of {} is {}{}. It must be positive", dataset_.place_of(dataset_.data[i].row),
                 printable(dataset_.observables[each.observable].name),
                 graph.op(each.noise) == Operator::parameter ? "at most " : "", values[each.noise]);
    }
  }

  Problem& problem_;
  System& system_;
  Graph& own_graph_;
  const Config& config_;
  const std::vector<Condition>& conditions_;
  Dataset& dataset_;
  std::map<std::string, Target> targets_;
  Defaults defaults_;
  /// All that the fit gives a value somewhere.
  std::set<Target> given_;
  /// Nodes of the system's graph: each formula's by its text, and those that give values.
  std::unordered_map<std::string, int> parsed_;
  std::set<int> start_roots_;
  std::vector<ParsedCondition> parsed_conditions_;
  Targets meanwhile_;
  /// Each observable's formula and noise, in turn; and by node, the number of each output.
  std::vector<int> observed_;
  std::map<int, int> outputs_;
  std::vector<Column> columns_;
  /// Nodes of the problem's graph.
  Targets estimated_;
  std::vector<int> varying_;
  std::map<Experiment, int> known_experiments_;
  std::map<Experiment, int> known_preequilibrations_;
};

}  // namespace

void add_experiments(Problem& problem, const Config& config, const Formulas& freed,
                     const std::vector<Condition>& conditions, Dataset& dataset) {
  ExperimentBuilder(problem, config, freed, conditions, dataset).run();
}

}  // namespace neurvec::detail::fitting

#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <nlohmann/json.hpp>
#include <numeric>
#include <set>

#include <neurvec/host/backend/gpu_array.hpp>
#include <neurvec/host/config/row_tables.hpp>
#include <neurvec/host/files/json.hpp>
#include <neurvec/host/files/npy.hpp>
#include <neurvec/host/solver/inputs.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {

namespace {

/// An array of states may have those that are parameters too, as a saved frame does.
const std::vector<std::string>& unnamed_columns(const ColumnRequest& request, Index width) {
  return width > 0 && width == std::ssize(request.frame) ? request.frame : request.expected;
}

GivenInputs open_npy(const Path& path, const ColumnRequest& request, bool with_time) {
  const auto array = std::make_shared<NpyArray>(path, std::ssize(request.expected));
  const std::vector<std::string>& columns = unnamed_columns(request, array->columns());
  if (array->columns() != std::ssize(columns) || (array->shape().size() == 3) != with_time) {
    fail_input("{} has shape {}, but it must be ({}trajectory, {}), with the columns {}", shown(path),
               array->shape_text(), with_time ? "time, " : "", columns.size(), listed(columns));
  }
  return {.array = array, .names = columns, .unnamed = true};
}

std::unique_ptr<Array> array_of_columns(const std::vector<ArrayView>& views,
                                        const std::vector<std::string>& names, const std::vector<int>& picked,
                                        const std::string& name) {
  if (views.size() != names.size())
    fail_input("{}: there are {} arrays for the columns {}. Give one for each", name, views.size(),
               listed(names));
  std::vector<std::unique_ptr<Array>> parts;
  std::vector<std::string> part_names;
  parts.reserve(picked.size());
  for (const int column : picked)
    parts.push_back(array_of_view(views[column], {part_names.emplace_back(names[column])}, {0}, false, name));
  return std::make_unique<ColumnsArray>(std::move(parts), part_names, name);
}

/// Its columns come in the order of the request, as those of a CSV do.
GivenInputs open_view(const Input& input, const ColumnRequest& request, bool with_time,
                      const std::string& name) {
  const bool apart = !input.column_arrays.empty();
  if (apart && (with_time || !input.array.shape.empty()))
    fail_input(
        "{}: give {}", name,
        with_time ? "one array, of (time, trajectory, state)" : "an array or its columns, and not both");
  const Index width = input.array.shape.empty() ? std::ssize(input.column_arrays) : input.array.shape.back();
  const std::vector<std::string>& columns =
      !input.columns.empty() ? input.columns : unnamed_columns(request, width);
  const std::vector<std::string>& known = request.optional.empty() ? request.expected : request.optional;
  GivenInputs given{.array = nullptr, .names = {}, .unnamed = input.columns.empty()};
  std::map<int, int> column_of;
  for (int column = 0; column < std::ssize(columns); ++column) {
    const std::optional<int> position = find_name(known, columns[column]);
    if (!position && request.others == OtherColumns::noted && identifies_rows(columns[column])) {
      given.ignored.push_back(columns[column]);
      continue;
    }
    if (!position)
      fail_input("{}: unknown column {}. {}", name, in_quotes(columns[column]),
                 suggestion(known, columns[column]));
    if (!column_of.emplace(*position, column).second)
      fail_input("{}: the column {} occurs twice. Keep one of them", name, in_quotes(columns[column]));
  }
  std::vector<int> picked;
  for (int position = 0; position < std::ssize(known); ++position) {
    if (column_of.contains(position)) {
      given.names.push_back(known[position]);
      picked.push_back(column_of[position]);
    } else if (!request.partial && position < std::ssize(request.expected)) {
      fail_input("{}: there is no column {}. Add it", name, known[position]);
    }
  }
  given.array = apart ? array_of_columns(input.column_arrays, columns, picked, name)
                      : array_of_view(input.array, columns, picked, with_time, name);
  return given;
}

GivenInputs open_table(const Input& input, const ColumnRequest& request, const std::string& what) {
  if (!holds_csv(input)) return open_array(input, request, false, what);
  Table table = parse_csv(read_file(input.file, max_csv_bytes), request, shown(input.file));
  GivenInputs given{
      .array = std::make_shared<MemoryArray>(std::move(table.values), 1, std::ssize(table.names)),
      .names = table.names,
      .ignored = table.ignored,
      .unnamed = !table.has_header};
  for (Label& label : table.labels) given.labels.push_back(std::make_shared<const Label>(std::move(label)));
  return given;
}

/// Dense float64 in host memory is read where it lies.
RowData rows_of_view(const ArrayView& view, int columns, const std::string& place) {
  if (view.shape.back() != columns || view.shape.size() > 2) {
    fail_input("{}: an array has shape ({}). Give it (trajectory, {}), for the points that system.tables has",
               place, fmt::join(view.shape, ", "), columns);
  }
  std::vector<int> all(columns);
  std::iota(all.begin(), all.end(), 0);
  const std::unique_ptr<Array> array =
      array_of_view(view, std::vector<std::string>(columns, "a point"), all, false, place);
  const auto* const doubles = std::get_if<const double*>(&view.data);
  if (doubles == nullptr || view.gpu >= 0 ||
      !(view.strides.empty() || view.strides == std::vector<Index>{columns, 1}))
    return rows_in(*array);
  return {.values = {std::shared_ptr<void>(), *doubles}, .rows = array->trajectories(), .columns = columns};
}

}  // namespace

std::string name_of(const Input& input, const std::string& what) {
  return input.file.empty() ? what : shown(input.file);
}

bool holds_csv(const Input& input) {
  const Path& path = input.file;
  if (!path.empty() && !(input.array.shape.empty() && input.columns.empty() && input.column_arrays.empty()))
    fail_input("{} is given along with an array or its columns. Give one or the other", shown(path));
  return !path.empty() && extension_of(path) != ".npy" && extension_of(path) != ".npz" && !is_npy(path);
}

GivenInputs open_array(const Input& input, const ColumnRequest& request, bool with_time,
                       const std::string& what) {
  GivenInputs given = input.file.empty() ? open_view(input, request, with_time, what)
                                         : open_npy(input.file, request, with_time);
  given.array->require_finite(name_of(input, what), given.names);
  return given;
}

GivenInputs open_initial_states(const Input& input, const System& system, bool shares_file, bool partial) {
  if (system.stateless()) fail_input("this system has no states. Leave out the initial states");
  const std::vector<std::string> states = system.own_states();
  std::vector<std::string> known = system.states;
  std::map<std::string, std::string> state_of_concentration;
  for (const auto& [name, text] : system.equations.definition_texts) {
    if (!name.starts_with('[') || std::ranges::count(states, name.substr(1, name.size() - 2)) == 0) continue;
    state_of_concentration[known.emplace_back(name)] = name.substr(1, name.size() - 2);
  }
  GivenInputs given =
      open_table(input,
                 {.expected = states,
                  .optional = known,
                  .partial = partial || !state_of_concentration.empty(),
                  .ignored = shares_file ? system.parameter_names() : std::vector<std::string>{},
                  .others = OtherColumns::noted,
                  .misplaced = system.parameter_names(),
                  .advice = "is a parameter. Give this file as --parameters too, or remove the column",
                  .frame = system.states},
                 "the initial states");
  given.of_states = true;
  for (std::string& name : given.names) {
    if (state_of_concentration.contains(name))
      given.concentrations.push_back(name = state_of_concentration[name]);
  }
  for (std::size_t i = 0; !state_of_concentration.empty() && i < states.size(); ++i) {
    const auto columns = std::ranges::count(given.names, states[i]);
    if (columns > 1 || (columns == 0 && !partial)) {
      fail_input("{0}: give one column for the state {1}, as {1} or as its concentration",
                 name_of(input, "the initial states"), states[i]);
    }
  }
  return given;
}

bool may_be_outputs(const GivenInputs& given, const System& system, double start) {
  const std::vector<Output>& outputs = system.readout.outputs;
  if (!given.unnamed || outputs.size() != given.names.size()) return false;
  const Graph& graph = system.equations.graph;
  const auto is_state = [&](int id) {
    return graph.op(id) == Operator::state && graph.nodes()[id].index < std::ssize(outputs);
  };
  std::set<int> read;
  for (const Output& output : outputs)
    std::ranges::copy_if(graph.subgraph({output.node}), std::inserter(read, read.end()), is_state);
  if (read.size() < outputs.size()) return false;
  // It makes no difference if each output equals its state, as in a compartment of size 1.
  std::vector<double> states(system.dimension(), 1);
  std::iota(states.begin(), states.begin() + std::ssize(outputs), 2);
  std::vector<double> parameters;
  parameters.reserve(system.parameters.size());
  for (const Parameter& parameter : system.parameters)
    parameters.push_back(parameter.varies ? std::nan("") : parameter.value.first);
  for (std::size_t i = 0; i < system.promoted.size(); ++i)
    states[states.size() - system.promoted.size() + i] = parameters[system.promoted[i]];
  std::vector<double> values;
  graph.evaluate(states, parameters, start, values);
  return !std::ranges::equal(outputs, std::span(states).first(outputs.size()), {},
                             [&](const Output& output) { return values[output.node]; });
}

GivenInputs open_parameters(const Input& input, const System& system, bool shares_file) {
  const std::string name = name_of(input, "the parameters");
  const std::vector<std::string> names = system.parameter_names();
  if (names.empty()) fail_input("{}: this system has no parameters. Declare them in system.parameters", name);
  if (!holds_csv(input) && input.columns.empty() && system.varying_names().empty()) {
    fail_input(
        "{}: {} does not name its columns, and no parameter varies in the configuration. Give those that "
        "vary a distribution, or {}",
        name, input.file.empty() ? "the array" : "a .npy",
        input.file.empty() ? "name the columns" : "use a CSV with a header");
  }
  return open_table(input,
                    {.expected = system.varying_names(),
                     .optional = names,
                     .partial = true,
                     .ignored = shares_file ? system.states : std::vector<std::string>{},
                     .others = OtherColumns::noted,
                     .misplaced = system.states,
                     .advice = "is a state. Give this file as --initial too, or remove the column"},
                    name);
}

void vary_given(const GivenInputs& parameters, System& system) {
  const std::vector<std::string> names = system.parameter_names();
  for (const std::string& varied : parameters.names)
    system.vary(static_cast<int>(std::find(names.begin(), names.end(), varied) - names.begin()));
}

void replace_rows(const std::map<std::string, TableInput>& tables, Config& config) {
  Graph& graph = config.system.equations.graph;
  for (const auto& [name, input] : tables) {
    const std::string place = "the table " + in_quotes(name);
    const auto table = std::ranges::find(graph.tables(), name, &Lookup::name);
    if (table == graph.tables().end() || !table->row)
      fail_input("{} has no rows in system.tables. Give it one there, as in \"y\": [[0, 1]]", place);
    const auto part = [&](const ArrayView& view, Lookup::Part which) {
      return view.shape.empty() ? graph.rows().at(table->place_of(which))
                                : rows_of_view(view, table->count, place);
    };
    TableRows rows{.x = part(input.x, Lookup::Part::x), .y = part(input.y, Lookup::Part::y)};
    const Json written = Json::parse(config.system.equations.row_table_texts.at(name));
    if (!input.slopes.shape.empty() || Field(&written, "")["slopes"])
      rows.slopes = part(input.slopes, Lookup::Part::slopes);
    check_rows(rows, table->interpolation, place);
    rows = with_slopes(rows, table->interpolation);
    set_rows(graph, *table, rows);
    if (!config.initial.nodes.empty()) set_rows(config.initial.graph, *table, rows);
  }
}

}  // namespace neurvec::detail

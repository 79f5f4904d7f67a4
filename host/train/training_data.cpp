#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>
#include <numeric>

#include <neurvec/host/files/output_plan.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>
#include <neurvec/host/train/training_data.hpp>

namespace neurvec::detail {

namespace {

/// Sets the start and the usable frames from the saved times, which must be one step apart.
void take_times(const std::vector<double>& times, double step, const Path& path, TrainingData& data) {
  data.start = times[0];
  data.frames = std::ssize(times);
  for (Index frame = 1; frame < std::ssize(times); ++frame) {
    const double gap = times[frame] - times[frame - 1];
    if (std::abs(gap - step) <= 1e-4 * step) continue;
    if (frame + 1 < std::ssize(times) || frame == 1 || gap > step) {
      fail_input(
          "{} goes from t = {} to {}, but solver.step is {}. Training data must be saved at every step",
          shown(path), decimal(times[frame - 1]), decimal(times[frame]), decimal(step));
    }
    data.frames = frame;
  }
}

void check_description(const Path& path, const Config& config, TrainingData& data) {
  const Json description = read_json(side_path(path, SideFile::description));
  if (!description.is_object() || description.value("format", Json()) != "neurvec-trajectories") return;
  const Field root(&description, shown(side_path(path, SideFile::description)));
  if (root["format_version"].number() > 1)
    fail_input("{} has format version {}, but this neurvec reads version 1. Upgrade neurvec", root.path(),
               root["format_version"].number());
  const std::vector<std::string> found = differences(read_system(root["config"]["system"]), config.system);
  if (!found.empty())
    fail_input("{} was made for {}. Make the configuration match it, or generate the data again", shown(path),
               listed(found));
  std::vector<double> times;
  for (const Field& time : root["times"].items()) times.push_back(time.number());
  if (std::ssize(times) == data.states->frames()) take_times(times, config.solver.step, path, data);
}

/// From rows of trajectory, time and states, in any order.
void read_long_table(const Path& path, const Config& config, TrainingData& data) {
  ColumnRequest request{{"trajectory", "t"}};
  request.expected.insert(request.expected.end(), config.system.states.begin(), config.system.states.end());
  Table table = parse_csv(read_file(path, max_csv_bytes), request, shown(path));
  const Index states = config.system.dimension();
  const Matrix<double> rows = dense(table.values.data(), std::ssize(table.values) / (2 + states), 2 + states);
  std::vector<Index> order(rows.rows);
  std::iota(order.begin(), order.end(), 0);
  std::sort(order.begin(), order.end(), [&](Index a, Index b) {
    return std::pair(rows[a][0], rows[a][1]) < std::pair(rows[b][0], rows[b][1]);
  });
  std::vector<double> times;
  for (Index i = 0; i < rows.rows && rows[order[i]][0] == rows[order[0]][0]; ++i)
    times.push_back(rows[order[i]][1]);
  const Index frames = std::ssize(times);
  std::vector<double> values(rows.rows * states);
  for (Index i = 0; i < rows.rows; ++i) {
    const double* const row = rows[order[i]];
    if (rows.rows % frames != 0 || row[0] != rows[order[i - i % frames]][0] ||
        std::abs(row[1] - times[i % frames]) > 1e-4 * config.solver.step) {
      fail_input("{}: the trajectories are not all saved at the same {} times. Give each the same rows",
                 shown(path), frames);
    }
    std::copy_n(row + 2, states, values.begin() + (i % frames * (rows.rows / frames) + i / frames) * states);
  }
  data.states = std::make_shared<MemoryArray>(std::move(values), frames, states);
  take_times(times, config.solver.step, path, data);
}

}  // namespace

TrainingData open_training_data(const Input& states, Input parameters, Config& config) {
  config.require_correctable();
  const Path& path = states.file;
  const std::string name = name_of(states, "the training data");
  TrainingData data;
  if (!parameters.given() && !path.empty() && !config.system.varying().empty() &&
      std::filesystem::exists(side_path(path, SideFile::parameters)))
    parameters.file = side_path(path, SideFile::parameters);
  if (parameters.given()) {
    data.parameters = open_parameters(parameters, config.system);
    vary_given(data.parameters, config.system);
  }
  if (holds_csv(states)) {
    read_long_table(path, config, data);
  } else {
    data.states = open_array(states, {config.system.states}, true, name).array;
    data.start = config.simulate.start;
    data.frames = data.states->frames();
    if (!path.empty() && std::filesystem::exists(side_path(path, SideFile::description)))
      check_description(path, config, data);
  }
  if (data.frames < 2)
    fail_input("{} has only one saved time. Training needs at least two, a step apart", name);
  for (const int position : config.system.varying()) {
    const Parameter& parameter = config.system.parameters[position];
    const bool given =
        std::count(data.parameters.names.begin(), data.parameters.names.end(), parameter.name) > 0;
    if (!given && parameter.value.kind != Distribution::Kind::constant) {
      fail_input("the parameter {} varies, so {} needs its value for each trajectory. Add --parameters FILE",
                 parameter.name, name);
    }
  }
  if (data.parameters.array && data.parameters.array->trajectories() != data.states->trajectories()) {
    fail_input("{} has {} trajectories, but its parameters have {} rows", name, data.states->trajectories(),
               data.parameters.array->trajectories());
  }
  return data;
}

}  // namespace neurvec::detail

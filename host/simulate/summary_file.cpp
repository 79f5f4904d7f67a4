#include <fmt/compile.h>
#include <fmt/format.h>

#include <array>
#include <cmath>
#include <nlohmann/json.hpp>

#include <neurvec/host/files/csv_line.hpp>
#include <neurvec/host/files/npy.hpp>
#include <neurvec/host/problem/records.hpp>
#include <neurvec/host/simulate/summary_file.hpp>
#include <neurvec/host/simulate/table_text.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail {
namespace {

/// Of the initial states that run through a grid. One whose name a summary has is called "initial x".
std::vector<std::string> state_columns(const Run& run) {
  const System& system = run.dynamics.system();
  const std::vector<std::string> summaries = system.summary_names();
  std::vector<std::string> columns;
  for (const auto& [name, grid] : run.source.state_grids())
    columns.push_back(std::ranges::count(summaries, name) > 0 ? "initial " + name : name);
  return columns;
}

std::vector<std::string> numeric_columns(const Run& run) {
  const System& system = run.dynamics.system();
  std::vector<std::string> columns = {"trajectory"};
  for (const auto& names : {system.varying_names(), system.summary_names(), state_columns(run)})
    columns.insert(columns.end(), names.begin(), names.end());
  return columns;
}

}  // namespace

void SummaryFile::plan(const Path& path, const Run& run, OutputPlan& outputs) {
  const System& system = run.dynamics.system();
  if (system.summaries() == 0)
    fail_input(
        R"(there is nothing to write to {}. Add simulate.summaries, such as {{"peak": {{"max": "{}"}}}})",
        shown(path), system.states.front());
  const double cells =
      static_cast<double>(run.source.trajectories()) * static_cast<double>(numeric_columns(run).size());
  outputs.add_table(path, table_bytes(path, cells));
  outputs.add_side(side_path(path, SideFile::columns), SideFile::columns);
}

SummaryFile::SummaryFile(Path path, const Run& run, const Communicator& ranks)
    : path_(std::move(path)),
      run_(run),
      columns_(numeric_columns(run)),
      width_(std::ssize(columns_)),
      numbers_(path_, {run.source.trajectories(), width_}, 8, ranks) {
  if (extension_of(path_) == ".csv") find_labels();
}

void SummaryFile::find_labels() {
  const auto add = [&](const Label& label) {
    if (std::ranges::any_of(labels_, [&](const Label* other) { return *other == label; })) return;
    std::string name = label.name().empty() ? "label" : label.name();
    while (std::find(columns_.begin(), columns_.end(), name) != columns_.end()) name += "_label";
    columns_.push_back(name);
    labels_.push_back(&label);
  };
  if (const auto& records = run_.dynamics.system().records) add(records->ids);
  for (const GivenInputs& given : run_.source.given()) {
    for (const std::shared_ptr<const Label>& label : given.labels) add(*label);
  }
}

void SummaryFile::connect(Sinks& sinks) const {
  const Index varying = std::ssize(run_.dynamics.system().varying_names());
  sinks.summaries = [this, varying, grids = run_.source.state_grids(), also = sinks.summaries](
                        Index first, Index count, const double* parameters, const double* summaries) {
    if (also) also(first, count, parameters, summaries);
    const Index rest = width_ - 1 - varying - std::ssize(grids);
    std::vector<double> rows(count * width_);
    for (Index i = 0; i < count; ++i) {
      double* const row = rows.data() + i * width_;
      row[0] = static_cast<double>(first + i);
      double* next =
          std::copy_n(summaries + i * rest, rest, std::copy_n(parameters + i * varying, varying, row + 1));
      for (const auto& [name, grid] : grids) *next++ = grid.grid_point((first + i) / grid.stay % grid.points);
    }
    numbers_.write(first * width_, count * width_, rows.data());
  };
}

std::string SummaryFile::csv_rows(Index first, Index count) const {
  const std::vector<double> values = NpyArray(numbers_.output().temporary_path(), 0).read(first, count);
  const Index first_summary = 1 + std::ssize(run_.dynamics.system().varying_names());
  const Index end_of_summaries = width_ - std::ssize(run_.source.state_grids());
  std::string text;
  for (Index i = 0; i < count; ++i) {
    text += std::to_string(first + i);
    for (Index column = 1; column < width_; ++column)
      append_number(
          text, values[column * count + i],
          column < first_summary || column >= end_of_summaries ? Precision::float64 : run_.precision);
    for (const Label* const label : labels_)
      text += "," + text_cell((*label)[label->rows() > 1 ? first + i : 0]);
    text += '\n';
  }
  return text;
}

std::vector<OutputFile*> SummaryFile::finish() {
  const System& system = run_.dynamics.system();
  description_ = std::make_unique<OutputFile>(side_path(path_, SideFile::columns));
  description_->append(json_text({{"format", "neurvec-summaries"},
                                  {"format_version", 1},
                                  {"columns", columns_},
                                  {"parameters", system.varying_names()},
                                  {"summaries", system.summary_names()},
                                  {"initial_states", state_columns(run_)},
                                  {"grids", run_.source.grids()}}));
  if (extension_of(path_) == ".csv")
    csv_ = write_table(path_, columns_, run_.source.trajectories(), run_.dynamics,
                       [&](Index first, Index count) { return csv_rows(first, count); });
  return {description_.get(), csv_ ? csv_.get() : &numbers_.output()};
}

}  // namespace neurvec::detail

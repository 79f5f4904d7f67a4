#include <fmt/compile.h>
#include <fmt/format.h>

#include <array>
#include <cmath>
#include <nlohmann/json.hpp>

#include <neurvec/host/files/csv_line.hpp>
#include <neurvec/host/files/npy.hpp>
#include <neurvec/host/simulate/summary_file.hpp>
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
  if (system.readout.summaries.empty())
    fail_input(
        R"(there is nothing to write to {}. Add simulate.summaries, such as {{"peak": {{"max": "{}"}}}})",
        shown(path), system.states.front());
  if (extension_of(path) != ".npy" && extension_of(path) != ".csv")
    fail_input("cannot tell the format of {} from its name. End it in .npy or .csv", shown(path));
  const double cells =
      static_cast<double>(run.source.trajectories()) * static_cast<double>(numeric_columns(run).size());
  outputs.add_table(path, cells * (extension_of(path) == ".npy" ? 8 : 32) + 128);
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
  for (const GivenInputs& given : run_.source.given()) {
    for (const std::shared_ptr<const Label>& label : given.labels) {
      const auto is_same = [&](const Label* other) { return *other == *label; };
      if (std::any_of(labels_.begin(), labels_.end(), is_same)) continue;
      std::string name = label->name().empty() ? "label" : label->name();
      while (std::find(columns_.begin(), columns_.end(), name) != columns_.end()) name += "_label";
      columns_.push_back(name);
      labels_.push_back(label.get());
    }
  }
}

void SummaryFile::connect(Sinks& sinks) const {
  const Index varying = std::ssize(run_.dynamics.system().varying());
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
  const Index first_single =
      run_.precision == Precision::float32 ? 1 + std::ssize(run_.dynamics.system().varying()) : width_;
  const Index end_of_singles = width_ - std::ssize(run_.source.state_grids());
  std::string text;
  std::array<char, 40> cell{};
  for (Index i = 0; i < count; ++i) {
    text.append(cell.data(), fmt::format_to(cell.data(), FMT_COMPILE("{}"), first + i));
    for (Index column = 1; column < width_; ++column) {
      const double stored = values[column * count + i];
      const double value = std::isnan(stored) ? std::abs(stored) : stored;  // few readers know "-nan"
      text.append(cell.data(),
                  column < first_single || column >= end_of_singles
                      ? fmt::format_to(cell.data(), FMT_COMPILE(",{}"), value)
                      : fmt::format_to(cell.data(), FMT_COMPILE(",{}"), static_cast<float>(value)));
    }
    for (const Label* const label : labels_)
      text += "," + text_cell((*label)[label->rows() > 1 ? first + i : 0]);
    text += '\n';
  }
  return text;
}

void SummaryFile::write_csv() {
  std::vector<std::string> headings = columns_;
  for (std::string& heading : headings) heading = text_cell(heading);
  csv_ = std::make_unique<OutputFile>(path_);
  csv_->append(fmt::format("{}\n", fmt::join(headings, ",")));
  const Index total = run_.source.trajectories();
  const Index block = (Index{1} << 17) / width_ + 1;
  Device& device = run_.dynamics.device();
  for (Index first = 0; first < total;) {
    run_.dynamics.reporter().check_cancelled();
    std::vector<std::string> parts(
        std::min<Index>(device.facts().pipelines, (total - first + block - 1) / block));
    device.in_parallel(static_cast<int>(parts.size()), [&](int part) {
      parts[part] = csv_rows(first + part * block, std::min(block, total - first - part * block));
    });
    for (const std::string& part : parts) csv_->append(part);
    first += block * std::ssize(parts);
  }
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
  if (extension_of(path_) == ".csv") write_csv();
  return {description_.get(), csv_ ? csv_.get() : &numbers_.output()};
}

}  // namespace neurvec::detail

#include <neurvec/host/simulate/log_files.hpp>

#include <algorithm>
#include <nlohmann/json.hpp>

#include <neurvec/host/files/csv_line.hpp>
#include <neurvec/host/files/json.hpp>
#include <neurvec/host/files/npy.hpp>
#include <neurvec/host/problem/records.hpp>
#include <neurvec/host/simulate/table_text.hpp>
#include <neurvec/host/support/bytes.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail {
namespace {

/// The outputs follow `columns`. One that has the name of such a column gains a _.
std::vector<std::string> with_outputs(std::vector<std::string> columns, const System& system) {
  for (std::string name : system.output_names()) {
    while (std::ranges::count(columns, name) > 0) name += "_";
    columns.push_back(name);
  }
  return columns;
}

std::unique_ptr<OutputFile> describe_columns(const Path& table, const Json& description) {
  auto file = std::make_unique<OutputFile>(side_path(table, SideFile::columns));
  file->append(json_text(description));
  return file;
}

}  // namespace

std::vector<std::string> event_labels(const System& system) {
  std::vector<std::string> labels;
  labels.reserve(system.equations.events.size());
  for (const Event& event : system.equations.events)
    labels.push_back(event.name.empty() ? event.place : event.name);
  return labels;
}

void EventFile::plan(const Path& path, const Run& run, OutputPlan& outputs) {
  const System& system = run.dynamics.system();
  if (system.equations.events.empty())
    fail_input(
        R"(there is nothing to write to {}. Add system.events, such as [{{"name": "section", "when": "{} > 0"}}])",
        shown(path), system.states.front());
  outputs.add_table(path, table_bytes(path, 0));
  outputs.add_side(side_path(path, SideFile::columns), SideFile::columns);
  ParameterFile::plan(path, run, outputs);
}

EventFile::EventFile(Path path, const Run& run, const Communicator& ranks)
    : path_(std::move(path)),
      run_(run),
      ranks_(ranks),
      width_(3 + run.dynamics.system().outputs()),
      parameters_(path_, run, ranks) {
  ranks.broadcast("");  // rank 0 has made the folder
  own_rows_ = std::make_unique<OutputFile>(path_);
}

void EventFile::connect(Sinks& sinks) {
  sinks.events = [this, also = sinks.events](std::span<const double> rows) {
    if (also) also(rows);
    std::unique_lock lock(mutex_);
    const Block block{
        .trajectory = static_cast<Index>(rows[0]), .rows = std::ssize(rows) / width_, .first = rows_};
    blocks_.push_back(block);
    rows_ += block.rows;
    lock.unlock();
    own_rows_->file().write(8 * block.first * width_, rows.data(), 8 * std::ssize(rows));
  };
  parameters_.connect(sinks);
}

std::vector<EventFile::Block> EventFile::all_blocks() const {
  std::string own;
  append_bytes(own, blocks_);
  std::string joined;
  for (const std::string& part : ranks_.gather(own)) joined += part;
  joined = ranks_.broadcast(joined);
  std::vector<Block> all;
  for (std::string_view bytes = joined; !bytes.empty();) all.push_back(take_bytes<Block>(bytes));
  std::ranges::sort(all, {}, &Block::trajectory);
  Index rows = 0;
  for (Block& block : all) block.first = std::exchange(rows, rows + block.rows);
  return all;
}

void EventFile::flush() {
  const std::vector<Block> all = all_blocks();
  rows_ = all.empty() ? 0 : all.back().first + all.back().rows;
  numbers_ = std::make_unique<SharedNpy>(path_, std::vector{rows_, width_}, 8, ranks_);
  std::vector<double> values;
  for (const Block& block : blocks_) {
    run_.dynamics.reporter().check_cancelled();
    values.resize(block.rows * width_);
    own_rows_->file().read(8 * block.first * width_, values.data(), 8 * std::ssize(values));
    const Index place = std::ranges::lower_bound(all, block.trajectory, {}, &Block::trajectory)->first;
    numbers_->write(place * width_, std::ssize(values), values.data());
  }
  own_rows_.reset();
  numbers_->flush();
  parameters_.flush();
}

std::vector<OutputFile*> EventFile::finish() {
  const System& system = run_.dynamics.system();
  const std::vector<std::string> columns = with_outputs({"trajectory", "event", "t"}, system);
  std::vector<std::string> labels = event_labels(system);
  description_ = describe_columns(path_, {{"format", "neurvec-events"},
                                          {"format_version", 1},
                                          {"columns", columns},
                                          {"events", labels},
                                          {"parameters", system.varying_names()}});
  for (std::string& label : labels) label = text_cell(label);
  OutputFile& numbers = numbers_->output();
  const auto rows_of = [&](Index first, Index count) {
    const std::vector<double> values = NpyArray(numbers.temporary_path(), 0).read(first, count);
    std::string text;
    for (Index i = 0; i < count; ++i) {
      text += std::to_string(static_cast<Index>(values[i])) + "," +
              labels[static_cast<std::size_t>(values[count + i])];
      for (Index column = 2; column < width_; ++column)
        append_number(text, values[column * count + i], run_.precision);
      text += '\n';
    }
    return text;
  };
  if (extension_of(path_) == ".csv") csv_ = write_table(path_, columns, rows_, run_.dynamics, rows_of);
  std::vector<OutputFile*> files = {description_.get(), csv_ ? csv_.get() : &numbers};
  parameters_.add_to(files);
  return files;
}

void ObservationFile::plan(const Path& path, const Run& run, OutputPlan& outputs) {
  const System& system = run.dynamics.system();
  if (!system.records)
    fail_input("there is nothing to write to {}. Give --records, with rows to observe", shown(path));
  outputs.add_table(
      path, table_bytes(path, static_cast<double>(system.records->observations() * (2 + system.outputs()))));
  outputs.add_side(side_path(path, SideFile::columns), SideFile::columns);
}

ObservationFile::ObservationFile(Path path, const Run& run, const Communicator& ranks)
    : path_(std::move(path)),
      run_(run),
      width_(2 + run.dynamics.system().outputs()),
      numbers_(path_, {run.dynamics.system().records->observations(), width_}, 8, ranks) {}

void ObservationFile::connect(Sinks& sinks) const {
  sinks.observations = [this, also = sinks.observations](Index first, std::span<const double> rows) {
    if (also) also(first, rows);
    numbers_.write(first * width_, std::ssize(rows), rows.data());
  };
}

std::vector<OutputFile*> ObservationFile::finish() {
  const System& system = run_.dynamics.system();
  const bool csv = extension_of(path_) == ".csv";
  const std::vector<std::string> columns = with_outputs({csv ? "ID" : "trajectory", "TIME"}, system);
  description_ = describe_columns(
      path_, {{"format", "neurvec-observations"}, {"format_version", 1}, {"columns", columns}});
  const auto rows_of = [&](Index first, Index count) {
    const std::vector<double> values = NpyArray(numbers_.output().temporary_path(), 0).read(first, count);
    std::string text;
    for (Index i = 0; i < count; ++i) {
      const std::string_view id = system.records->ids[static_cast<Index>(values[i])];
      text += parse_number(id) && id.find(',') == std::string_view::npos ? std::string(id) : text_cell(id);
      for (Index column = 1; column < width_; ++column)
        append_number(text, values[column * count + i], column == 1 ? Precision::float64 : run_.precision);
      text += '\n';
    }
    return text;
  };
  if (csv) csv_ = write_table(path_, columns, system.records->observations(), run_.dynamics, rows_of);
  return {description_.get(), csv_ ? csv_.get() : &numbers_.output()};
}

}  // namespace neurvec::detail

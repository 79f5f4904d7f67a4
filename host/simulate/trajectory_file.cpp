#include <fmt/compile.h>
#include <fmt/format.h>

#include <iterator>

#include <neurvec/host/files/csv_line.hpp>
#include <neurvec/host/files/npy.hpp>
#include <neurvec/host/simulate/table_text.hpp>
#include <neurvec/host/simulate/trajectory_file.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail {

void TrajectoryFile::plan(const Path& path, const Run& run, OutputPlan& outputs) {
  const System& system = run.dynamics.system();
  const auto trajectories = static_cast<double>(run.source.trajectories());
  const double rows = static_cast<double>(run.timeline.frames()) * trajectories;
  const double bytes = rows * system.outputs() * bytes_of(run.precision);
  if (extension_of(path) == ".npy") {
    outputs.add_table(path, bytes + 128);
    outputs.add_side(side_path(path, SideFile::description), SideFile::description);
  } else if (extension_of(path) == ".csv") {
    outputs.add_table(path, 4 * bytes + 14 * rows);
  } else {
    fail_input("cannot tell the format of {} from its name. End it in .npy or .csv", shown(path));
  }
  ParameterFile::plan(path, run, outputs);
}

TrajectoryFile::TrajectoryFile(Path path, const Run& run, const Communicator& ranks)
    : path_(std::move(path)),
      run_(run),
      states_(path_, {run.timeline.frames(), run.source.trajectories(), run.dynamics.system().outputs()},
              bytes_of(run.precision), ranks),
      parameters_(path_, run, ranks) {}

void TrajectoryFile::connect(Sinks& sinks) const {
  const Index states = run_.dynamics.system().outputs();
  sinks.frames = [this, states, also = sinks.frames](Index frame, Index first, Index count,
                                                     const void* values) {
    if (also) also(frame, first, count, values);
    states_.write((frame * run_.source.trajectories() + first) * states, count * states, values);
  };
  parameters_.connect(sinks);
}

void TrajectoryFile::flush() const {
  states_.flush();
  parameters_.flush();
}

void TrajectoryFile::write_csv() {
  std::vector<std::string> names = run_.dynamics.system().output_names();
  for (std::string& name : names) name = text_cell(name);
  const NpyArray array(states_.output().temporary_path(), 0);
  const Index rows = array.frames() * array.columns();
  const std::vector<double> times = run_.timeline.times();
  text_->append(fmt::format("trajectory,t,{}\n", fmt::join(names, ",")));
  std::string text;
  for (Index first = 0, count = 0; first < array.trajectories(); first += count) {
    run_.dynamics.reporter().check_cancelled();
    count = std::clamp<Index>((Index{1} << 20) / rows, 1, array.trajectories() - first);
    const std::vector<double> values = array.read(first, count);
    for (Index i = 0; i < count * rows; ++i) {
      const Index row = i % rows;
      if (row % array.columns() == 0)
        fmt::format_to(std::back_inserter(text), FMT_COMPILE("{},{}"), first + i / rows,
                       times[row / array.columns()]);
      append_number(text, values[row * count + i / rows], run_.precision);
      if ((row + 1) % array.columns() == 0) text.push_back('\n');
    }
    text_->append(text);
    text.clear();
  }
}

std::vector<OutputFile*> TrajectoryFile::finish(const Json& description) {
  const bool csv = extension_of(path_) == ".csv";
  text_ = std::make_unique<OutputFile>(csv ? path_ : side_path(path_, SideFile::description));
  std::vector<OutputFile*> files = {text_.get()};
  parameters_.add_to(files);
  if (csv) {
    write_csv();
  } else {
    text_->append(json_text(description));
    files.push_back(&states_.output());
  }
  return files;
}

}  // namespace neurvec::detail

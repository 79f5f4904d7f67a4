#include <neurvec/host/simulate/parameter_file.hpp>

namespace neurvec::detail {

void ParameterFile::plan(const Path& table, const Run& run, OutputPlan& outputs) {
  const Path path = side_path(table, SideFile::parameters);
  outputs.retire(path, SideFile::parameters);
  if (const auto varying = static_cast<double>(run.dynamics.system().varying_names().size()); varying > 0)
    outputs.add_side(path, SideFile::parameters,
                     8 * static_cast<double>(run.source.trajectories()) * varying);
}

ParameterFile::ParameterFile(const Path& table, const Run& run, const Communicator& ranks)
    : varying_(std::ssize(run.dynamics.system().varying_names())) {
  if (varying_ == 0) return;
  values_ = std::make_unique<SharedNpy>(side_path(table, SideFile::parameters),
                                        std::vector{run.source.trajectories(), varying_}, 8, ranks, true);
}

void ParameterFile::connect(Sinks& sinks) const {
  if (!values_) return;
  sinks.parameters = [this, also = sinks.parameters](Index first, Index count, const double* values) {
    if (also) also(first, count, values);
    values_->write(first * varying_, count * varying_, values);
  };
}

void ParameterFile::flush() const {
  if (values_) values_->flush();
}

void ParameterFile::add_to(std::vector<OutputFile*>& files) const {
  if (values_) files.push_back(&values_->output());
}

}  // namespace neurvec::detail

// The side file NAME.parameters.npy of a table of trajectories or of events. If no parameter varies, there is
// none.
#pragma once

#include <memory>
#include <vector>

#include <neurvec/host/files/output_plan.hpp>
#include <neurvec/host/simulate/shared_npy.hpp>
#include <neurvec/host/simulate/stream.hpp>

namespace neurvec::detail {

/// It is used as a TrajectoryFile is.
class ParameterFile {
 public:
  static void plan(const Path& table, const Run& run, OutputPlan& outputs);

  ParameterFile(const Path& table, const Run& run, const Communicator& ranks);

  void connect(Sinks& sinks) const;
  void flush() const;
  void add_to(std::vector<OutputFile*>& files) const;

 private:
  Index varying_;
  std::unique_ptr<SharedNpy> values_;
};

}  // namespace neurvec::detail

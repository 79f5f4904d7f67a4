// The files of a run's trajectories.
#pragma once

#include <memory>
#include <vector>

#include <neurvec/host/files/output_plan.hpp>
#include <neurvec/host/simulate/parameter_file.hpp>
#include <neurvec/host/simulate/shared_npy.hpp>
#include <neurvec/host/simulate/stream.hpp>

namespace neurvec::detail {

class TrajectoryFile {
 public:
  /// Adds every file that a run to `path` writes. Throws InputError for an unknown extension.
  static void plan(const Path& path, const Run& run, OutputPlan& outputs);

  /// Every rank must construct it.
  TrajectoryFile(Path path, const Run& run, const Communicator& ranks);

  /// Adds the files to what `sinks` already has.
  void connect(Sinks& sinks) const;
  void flush() const;
  /// On rank 0, once all have flushed: the finished files, to be committed. A .npy gets `description` beside
  /// it.
  std::vector<OutputFile*> finish(const Json& description);

 private:
  void write_csv();

  Path path_;
  const Run& run_;
  /// A CSV is converted from this at the end, because its rows have no fixed length.
  SharedNpy states_;
  ParameterFile parameters_;
  std::unique_ptr<OutputFile> text_;
};

}  // namespace neurvec::detail

// The file of a run's summaries: a row for each trajectory.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include <neurvec/host/files/output_plan.hpp>
#include <neurvec/host/simulate/shared_npy.hpp>
#include <neurvec/host/simulate/stream.hpp>

namespace neurvec::detail {

class SummaryFile {
 public:
  /// Adds every file that a run to `path` writes. Throws InputError for an unknown extension, or if the run
  /// has no summaries.
  static void plan(const Path& path, const Run& run, OutputPlan& outputs);

  /// Every rank must construct it.
  SummaryFile(Path path, const Run& run, const Communicator& ranks);

  /// Adds the file to what `sinks` already has.
  void connect(Sinks& sinks) const;
  void flush() const { numbers_.flush(); }
  /// On rank 0, once all have flushed: the finished files, to be committed.
  std::vector<OutputFile*> finish();

 private:
  void find_labels();
  std::string csv_rows(Index first, Index count) const;

  Path path_;
  const Run& run_;
  /// `trajectory`, the varying parameters, the summaries, the grids of initial states, and in a CSV the
  /// labels.
  std::vector<std::string> columns_;
  Index width_;
  std::vector<const Label*> labels_;
  /// A CSV is converted from this at the end, because its rows have no fixed length.
  SharedNpy numbers_;
  std::unique_ptr<OutputFile> description_;
  std::unique_ptr<OutputFile> csv_;
};

}  // namespace neurvec::detail

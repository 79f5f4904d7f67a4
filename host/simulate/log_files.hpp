// The files of a run's events and of its observations. Each is used as a SummaryFile is.
#pragma once

#include <memory>
#include <mutex>

#include <neurvec/host/files/output_plan.hpp>
#include <neurvec/host/simulate/parameter_file.hpp>
#include <neurvec/host/simulate/shared_npy.hpp>
#include <neurvec/host/simulate/stream.hpp>

namespace neurvec::detail {

/// Its name, or else its place in system.events.
std::vector<std::string> event_labels(const System& system);

/// A row for each firing, in the order of the trajectories. Their count is known only at the end, so until
/// then each rank keeps its own in a hidden file.
class EventFile {
 public:
  static void plan(const Path& path, const Run& run, OutputPlan& outputs);
  EventFile(Path path, const Run& run, const Communicator& ranks);

  void connect(Sinks& sinks);
  /// Every rank must call it.
  void flush();
  std::vector<OutputFile*> finish();

 private:
  /// Rows of neighbouring trajectories.
  struct Block {
    Index trajectory;
    Index rows;
    /// Its first row in its rank's hidden file, or in the whole table.
    Index first;
  };

  /// Every rank's, with their places in the whole table.
  std::vector<Block> all_blocks() const;

  Path path_;
  const Run& run_;
  const Communicator& ranks_;
  Index width_;
  ParameterFile parameters_;
  std::unique_ptr<OutputFile> own_rows_;
  std::mutex mutex_;
  std::vector<Block> blocks_;
  Index rows_ = 0;
  std::unique_ptr<SharedNpy> numbers_;
  std::unique_ptr<OutputFile> description_;
  std::unique_ptr<OutputFile> csv_;
};

/// A row for each observation of the records, in their order.
class ObservationFile {
 public:
  static void plan(const Path& path, const Run& run, OutputPlan& outputs);
  ObservationFile(Path path, const Run& run, const Communicator& ranks);

  void connect(Sinks& sinks) const;
  void flush() const { numbers_.flush(); }
  std::vector<OutputFile*> finish();

 private:
  Path path_;
  const Run& run_;
  Index width_;
  SharedNpy numbers_;
  std::unique_ptr<OutputFile> description_;
  std::unique_ptr<OutputFile> csv_;
};

}  // namespace neurvec::detail

// The files that a job writes: those that the user names, and the side files that go beside them.
#pragma once

#include <string>
#include <vector>

#include <neurvec/host/files/file.hpp>

namespace neurvec::detail {

/// A file whose name we choose. It may replace only our own earlier output of the same kind.
enum class SideFile : unsigned char {
  // Named after an output: NAME.json, NAME.parameters.npy and so on.
  description,
  parameters,
  columns,
  histogram,
  picture,
  loss_log,
  checkpoint,
  // With a fixed name in a report's folder.
  model,
  report,
  error_curves,
  candidates,
  tuned_configuration,
  fit_table,
  fit_checkpoint
};

/// Where a side file of one of the first seven kinds stands.
Path side_path(const Path& output, SideFile kind);

/// Whether we wrote `path` as a side file of this kind, to judge by its contents.
bool is_own(const Path& path, SideFile kind);

/// The `add` calls throw InputError unless the file can be written, so a plan is made before the work.
class OutputPlan {
 public:
  /// `inputs` are the files that the job reads. None is replaced or removed.
  explicit OutputPlan(std::vector<Path> inputs = {}) : inputs_(std::move(inputs)) {}

  /// A file that the user named, which replaces whatever has that name.
  void add(const Path& path, double bytes);
  /// As `add`, for a table or an array. The side files of the one that it replaces become stale.
  void add_table(const Path& path, double bytes);
  void add_side(const Path& path, SideFile kind, double bytes = 0);
  /// An earlier run's file at `path` is stale, unless this one writes it too.
  void retire(const Path& path, SideFile kind);

  const std::vector<Path>& files() const { return files_; }
  /// Call it once the new files are in place.
  void remove_stale() const;

 private:
  bool is_used(const Path& path) const;

  std::vector<Path> inputs_;
  std::vector<Path> files_;
  std::vector<Path> stale_;
  double bytes_ = 0;
};

}  // namespace neurvec::detail

// Files that are read or written at any offset, and outputs that appear whole or not at all.
#pragma once

#include <filesystem>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include <neurvec/kernels/types.hpp>

namespace neurvec::detail {

using Path = std::filesystem::path;

/// A path as it stands in a message.
std::string shown(const Path& path);
/// The same file, without the current folder in front of it.
Path from_here(const Path& path);

/// In lower case, with its dot.
std::string extension_of(const Path& path);

/// An open file. Several threads may read and write it at once.
class File {
 public:
  File() = default;
  File(int descriptor, Path name) : descriptor_(descriptor), name_(std::move(name)) {}
  File(File&& other) noexcept;
  File& operator=(File&& other) noexcept;
  ~File();

  /// Throws InputError.
  static File for_reading(const Path& path);

  const Path& name() const { return name_; }
  int descriptor() const { return descriptor_; }
  Index size() const;
  void read(Index offset, void* to, Index bytes) const;
  void write(Index offset, const void* from, Index bytes) const;
  void flush() const;

 private:
  int descriptor_ = -1;
  Path name_;
};

/// Refuses a file of more than `limit` bytes. It also reads pipes.
std::string read_file(const Path& path, Index limit);

/// Written under a hidden name beside its destination, and removed unless it is committed.
class OutputFile {
 public:
  /// If several processes write it, an empty file holds its lock: on NFS, MPI-IO would wait for that for
  /// ever.
  enum class Writers : unsigned char { one, several };

  explicit OutputFile(const Path& destination, Writers writers = Writers::one);
  OutputFile(const OutputFile&) = delete;
  OutputFile& operator=(const OutputFile&) = delete;
  ~OutputFile();

  const File& file() const { return file_; }
  const Path& temporary_path() const { return temporary_; }
  void append(std::string_view bytes);
  void commit();

 private:
  Path destination_;
  Path temporary_;
  File file_;
  Index appended_ = 0;
  std::unique_ptr<OutputFile> lock_;
};

/// An OutputFile holds a lock on its temporary file, so one without a lock was left by a killed run.
void remove_if_abandoned(const std::filesystem::directory_entry& temporary);

/// Flushes every file before it renames any, so that a full disk replaces none of a set that belongs
/// together.
void commit_all(const std::vector<OutputFile*>& files);

void write_file(const Path& path, std::string_view bytes);
/// For a file in a ScratchFolder: neither atomic nor durable.
void write_scratch(const Path& path, std::string_view bytes);

/// Throws InputError unless `bytes` can be written to `output` without replacing one of `inputs`. It makes
/// the folders that lead there.
void check_destination(const Path& output, double bytes, const std::vector<Path>& inputs);

/// A private folder that is removed with its contents.
class ScratchFolder {
 public:
  explicit ScratchFolder(const Path& parent);
  ScratchFolder(const ScratchFolder&) = delete;
  ScratchFolder& operator=(const ScratchFolder&) = delete;
  ~ScratchFolder();

  const Path& path() const { return path_; }

 private:
  Path path_;
};

}  // namespace neurvec::detail

// An array that every thread of every rank writes its own part of.
#pragma once

#include <memory>
#include <vector>

#include <neurvec/host/backend/communicator.hpp>
#include <neurvec/host/files/file.hpp>

namespace neurvec::detail {

/// A .npy under a temporary name. Rank 0 makes it, and the others join in. For `marked`, see npy_header.
class SharedNpy {
 public:
  SharedNpy(const Path& path, const std::vector<Index>& shape, int item_bytes, const Communicator& ranks,
            bool marked = false);

  void write(Index first_item, Index items, const void* values) const;
  /// Every rank must call it once it has written its part, and before rank 0's commit.
  void flush() const {
    if (shared_) shared_->close();
  }
  /// Rank 0's.
  OutputFile& output() const { return *output_; }

 private:
  void write_bytes(Index offset, const void* from, Index bytes) const;

  std::unique_ptr<OutputFile> output_;
  /// Null for one rank alone.
  std::unique_ptr<SharedFile> shared_;
  Index data_offset_;
  Index item_bytes_;
};

}  // namespace neurvec::detail

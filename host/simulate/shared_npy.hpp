// An array that every thread of every rank writes its own part of.
#pragma once

#include <memory>
#include <vector>

#include <neurvec/host/backend/communicator.hpp>
#include <neurvec/host/files/file.hpp>

namespace neurvec::detail {

/// A .npy under a temporary name. Rank 0 makes it, and the others join in.
class SharedNpy {
 public:
  SharedNpy(const Path& path, const std::vector<Index>& shape, int item_bytes, const Communicator& ranks);

  void write(Index first_item, Index items, const void* values) const;
  /// On the other ranks, must precede rank 0's commit.
  void flush() const {
    if (!output_) joined_.flush();
  }
  /// Rank 0's.
  OutputFile& output() const { return *output_; }

 private:
  std::unique_ptr<OutputFile> output_;
  File joined_;
  Index data_offset_;
  Index item_bytes_;
};

}  // namespace neurvec::detail

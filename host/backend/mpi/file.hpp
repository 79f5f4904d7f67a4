// A file that all ranks write through MPI-IO. With plain writes, NFS would send back whole cached pages, and
// a rank could undo its neighbour's part of one.
#pragma once

#include <fcntl.h>
#include <mpi.h>

#include <algorithm>
#include <array>
#include <mutex>
#include <thread>
#include <utility>

#include <neurvec/host/backend/communicator.hpp>
#include <neurvec/host/files/file.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec::detail {

/// Calls `move(data, count)` on pieces whose size fits MPI's int.
template <class Byte, class Move>
void in_pieces(Byte* data, std::size_t size, const Move& move) {
  constexpr std::size_t piece = std::size_t{1} << 30;
  for (std::size_t first = 0; first < size; first += piece)
    move(data + first, static_cast<int>(std::min(piece, size - first)));
}

/// Closing takes every rank, so one that ends by a failure is left open for the abort that follows.
class MpiFile final : public SharedFile {
 public:
  MpiFile(const std::filesystem::path& path, std::string name) : name_(std::move(name)) {
    int level = 0;
    MPI_Query_thread(&level);
    any_thread_ = level >= MPI_THREAD_SERIALIZED;
    check(MPI_File_open(MPI_COMM_WORLD, without_colon(path).c_str(), MPI_MODE_RDWR, MPI_INFO_NULL, &file_),
          "Every rank must see the output's folder");
  }

  void write(Index offset, const void* from, Index bytes) override {
    const std::scoped_lock lock(mutex_);
    const std::string_view data(static_cast<const char*>(from), static_cast<std::size_t>(bytes));
    if (!any_thread_ && std::this_thread::get_id() != owner_) {
      waiting_.emplace_back(offset, data);
      return;
    }
    write_waiting();
    put(offset, data);
  }

  void close() override {
    write_waiting();
    check(MPI_File_sync(file_));
    check(MPI_File_close(&file_));
  }

 private:
  /// ROMIO reads what stands before a colon as the name of a file system. A temporary file's own name has
  /// none, and a folder that has one is reached through a descriptor.
  Path without_colon(const Path& path) {
    if (path.string().find(':') == std::string::npos) return path;
    folder_ = File(open(path.parent_path().c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC), path.parent_path());
    return Path("/proc/self/fd") / std::to_string(folder_.descriptor()) / path.filename();
  }

  void check(int status, const char* remedy = "Free some space, or save less") const {
    if (status == MPI_SUCCESS) return;
    std::array<char, MPI_MAX_ERROR_STRING> text{};
    int length = 0;
    MPI_Error_string(status, text.data(), &length);
    fail_run("cannot write {}: {}. {}", name_, text.data(), remedy);
  }

  void put(MPI_Offset offset, std::string_view data) {
    in_pieces(data.data(), data.size(), [&](const char* piece, int count) {
      MPI_Status status;
      check(MPI_File_write_at(file_, offset + (piece - data.data()), piece, count, MPI_BYTE, &status));
      int written = 0;
      MPI_Get_count(&status, MPI_BYTE, &written);
      if (written != count) check(MPI_ERR_IO);
    });
  }

  void write_waiting() {
    for (const auto& [offset, data] : std::exchange(waiting_, {})) put(offset, data);
  }

  std::string name_;
  File folder_;
  MPI_File file_ = MPI_FILE_NULL;
  std::mutex mutex_;
  /// A caller may have started MPI for one thread only. The others then leave their writes to that one.
  bool any_thread_;
  std::thread::id owner_ = std::this_thread::get_id();
  std::vector<std::pair<Index, std::string>> waiting_;
};

}  // namespace neurvec::detail

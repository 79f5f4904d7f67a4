#include <fcntl.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <chrono>
#include <cstring>
#include <random>
#include <utility>

#include <neurvec/host/files/file.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

namespace fs = std::filesystem;

[[noreturn]] void fail_to_write(const Path& path) {
  const bool full = errno == ENOSPC || errno == EDQUOT || errno == EFBIG;
  fail_run("cannot write {}: {}{}", shown(path), std::strerror(errno),
           full ? ". Free some space, or save less" : "");
}

/// A link is written through, as a shell would, rather than replaced.
Path resolved(const Path& path) {
  std::error_code error;
  const Path target = fs::weakly_canonical(fs::absolute(path), error);
  return error ? fs::absolute(path) : target;
}

/// It has no colon, which MPI-IO would take for the end of a file system's name.
std::string partial_prefix(const Path& destination) {
  std::string name = destination.filename().string().substr(0, 200);
  std::ranges::replace(name, ':', '_');
  return "." + name + ".partial-";
}

/// The file that several processes write, beside the one that holds its lock.
Path shared_beside(const Path& locked) {
  return locked.string() + ".shared";
}

void remove_abandoned(const Path& destination) {
  std::error_code ignored;
  for (const fs::directory_entry& entry : fs::directory_iterator(destination.parent_path(), ignored)) {
    const Path& path = entry.path();
    if (path.filename().string().starts_with(partial_prefix(destination)) && path.extension() != ".shared")
      remove_if_abandoned(entry);
  }
}

std::string size_text(double bytes) {
  return bytes < 1e9 ? fmt::format("{:.3g} MB", bytes / 1e6) : fmt::format("{:.3g} GB", bytes / 1e9);
}

}  // namespace

std::string shown(const Path& path) {
  return printable(path.string(), 500);
}

Path from_here(const Path& path) {
  std::error_code error;
  const std::string here = (fs::current_path(error) / "").string();
  return !error && path.string().starts_with(here) ? Path(path.string().substr(here.size())) : path;
}

std::string extension_of(const Path& path) {
  return lower_case(path.extension().string());
}

File::File(File&& other) noexcept
    : descriptor_(std::exchange(other.descriptor_, -1)), name_(std::move(other.name_)) {}

File& File::operator=(File&& other) noexcept {
  std::swap(descriptor_, other.descriptor_);
  std::swap(name_, other.name_);
  return *this;
}

File::~File() {
  if (descriptor_ >= 0) close(descriptor_);
}

File File::for_reading(const Path& path) {
  File file(open(path.c_str(), O_RDONLY | O_CLOEXEC), path);
  if (file.descriptor_ < 0) fail_input("cannot read {}: {}", shown(path), std::strerror(errno));
  if (fs::is_directory(path)) fail_input("cannot read {}: it is a folder. Name a file", shown(path));
  return file;
}

Index File::size() const {
  struct stat status{};
  return fstat(descriptor_, &status) == 0 ? status.st_size : 0;
}

void File::read(Index offset, void* to, Index bytes) const {
  for (Index done = 0; done < bytes;) {
    const ssize_t count = pread(descriptor_, static_cast<char*>(to) + done,
                                static_cast<std::size_t>(bytes - done), offset + done);
    if (count <= 0)
      fail_input("cannot read {}: {}", shown(name_), count == 0 ? "it ends too early" : std::strerror(errno));
    done += count;
  }
}

void File::write(Index offset, const void* from, Index bytes) const {
  for (Index done = 0; done < bytes;) {
    const ssize_t count = pwrite(descriptor_, static_cast<const char*>(from) + done,
                                 static_cast<std::size_t>(bytes - done), offset + done);
    if (count < 0) fail_to_write(name_);
    done += count;
  }
}

void File::flush() const {
  if (fsync(descriptor_) != 0 && errno != EINVAL) fail_to_write(name_);
}

std::string read_file(const Path& path, Index limit) {
  const File file = File::for_reading(path);
  std::string bytes;
  std::array<char, 1 << 16> block;
  for (ssize_t count = 1; count > 0;) {
    if (std::max<Index>(file.size(), std::ssize(bytes)) > limit) {
      fail_input("{} is larger than the limit of {} for this kind of file", shown(path),
                 size_text(static_cast<double>(limit)));
    }
    if (bytes.empty()) bytes.reserve(static_cast<std::size_t>(file.size()));
    count = ::read(file.descriptor(), block.data(), block.size());
    if (count < 0) fail_input("cannot read {}: {}", shown(path), std::strerror(errno));
    bytes.append(block.data(), static_cast<std::size_t>(count));
  }
  return bytes;
}

void remove_if_abandoned(const fs::directory_entry& temporary) {
  std::error_code ignored;
  const Path& path = temporary.path();
  const File file(open(path.c_str(), O_RDWR | O_CLOEXEC | O_NOFOLLOW), path);
  const bool settled =
      fs::file_time_type::clock::now() - temporary.last_write_time(ignored) > std::chrono::seconds(1);
  if (!settled || file.descriptor() < 0 || flock(file.descriptor(), LOCK_EX | LOCK_NB) != 0) return;
  fs::remove(shared_beside(path), ignored);
  fs::remove(path, ignored);
}

OutputFile::OutputFile(const Path& destination, Writers writers) : destination_(resolved(destination)) {
  if (writers == Writers::several) {
    lock_ = std::make_unique<OutputFile>(destination);
    temporary_ = shared_beside(lock_->temporary_);
  } else {
    remove_abandoned(destination_);
    std::random_device random;
    temporary_ = destination_.parent_path() /
                 fmt::format("{}{:08x}{:08x}", partial_prefix(destination_), random(), random());
  }
  file_ = File(open(temporary_.c_str(), O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0666), destination);
  if (file_.descriptor() < 0) fail_to_write(destination);
  if (!lock_) flock(file_.descriptor(), LOCK_EX | LOCK_NB);
  if (struct stat earlier{}; stat(destination_.c_str(), &earlier) == 0)
    fchmod(file_.descriptor(), (earlier.st_mode & 0777) | 0600);
}

OutputFile::~OutputFile() {
  if (!temporary_.empty()) unlink(temporary_.c_str());
}

void OutputFile::append(std::string_view bytes) {
  file_.write(appended_, bytes.data(), std::ssize(bytes));
  appended_ += std::ssize(bytes);
}

void OutputFile::commit() {
  file_.flush();
  if (rename(temporary_.c_str(), destination_.c_str()) != 0) fail_to_write(file_.name());
  temporary_.clear();
}

void commit_all(const std::vector<OutputFile*>& files) {
  for (const OutputFile* const output : files) output->file().flush();
  for (OutputFile* const output : files) output->commit();
}

void write_file(const Path& path, std::string_view bytes) {
  OutputFile output(path);
  output.append(bytes);
  output.commit();
}

void write_scratch(const Path& path, std::string_view bytes) {
  const File file(open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600), path);
  if (file.descriptor() < 0) fail_to_write(path);
  file.write(0, bytes.data(), std::ssize(bytes));
}

void check_destination(const Path& output, double bytes, const std::vector<Path>& inputs) {
  std::error_code error;
  const Path target = resolved(output);
  for (const Path& input : inputs) {
    if (!input.empty() && (fs::equivalent(target, input, error) || target == resolved(input))) {
      fail_input("writing {} would overwrite {}, which this run also uses. Choose another output name",
                 shown(output), shown(input));
    }
  }
  if (!output.has_filename() || (fs::exists(target, error) && !fs::is_regular_file(target, error))) {
    fail_input("cannot write {}: it is not a regular file. Name a file", shown(output));
  }
  fs::create_directories(target.parent_path(), error);
  if (error) fail_input("cannot write {}: {}. Choose another folder", shown(output), error.message());
  try {
    if (fs::exists(target) && access(target.c_str(), W_OK) != 0) fail_to_write(output);
    const OutputFile probe(output);
  } catch (const std::runtime_error& failure) {
    fail_input("{}. Choose another destination", failure.what());
  }
  auto room = static_cast<double>(fs::space(target.parent_path(), error).available);
  if (rlimit limit{}; getrlimit(RLIMIT_FSIZE, &limit) == 0)
    room = std::min(room, static_cast<double>(limit.rlim_cur));
  if (bytes > room) {
    fail_input(
        "{} needs {}, but there is room for only {}. Free some disk space, save fewer times or trajectories, "
        "or use --stats",
        shown(output), size_text(bytes), size_text(room));
  }
}

ScratchFolder::ScratchFolder(const Path& parent) {
  std::string name = (parent / ".neurvec-XXXXXX").string();
  if (mkdtemp(name.data()) == nullptr) fail_to_write(parent);
  path_ = name;
}

ScratchFolder::~ScratchFolder() {
  std::error_code ignored;
  fs::remove_all(path_, ignored);
}

}  // namespace neurvec::detail

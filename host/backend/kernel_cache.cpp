#include <chrono>
#include <system_error>

#include <neurvec/host/backend/kernel_cache.hpp>
#include <neurvec/host/files/file.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

namespace fs = std::filesystem;

bool exists_or_made(const fs::path& folder) {
  std::error_code error;
  if (fs::create_directories(folder, error)) fs::permissions(folder, fs::perms::owner_all, error);
  return fs::is_directory(folder, error);
}

/// Empty if there is none.
fs::path cache_folder() {
  if (const fs::path chosen = environment("NEURVEC_CACHE"); !chosen.empty())
    return exists_or_made(chosen) ? chosen : fs::path();
  const fs::path base = environment("XDG_CACHE_HOME");
  const fs::path home = environment("HOME");
  if (base.is_absolute() && exists_or_made(base / "neurvec")) return base / "neurvec";
  return home.is_absolute() && exists_or_made(home / ".cache/neurvec") ? home / ".cache/neurvec" : fs::path();
}

/// A killed run may leave part of an entry. Releases before 1.9 also compiled in folders here, which have no
/// lock to tell whether they are in use.
void clear_leftovers(const fs::path& folder) {
  std::error_code ignored;
  for (const fs::directory_entry& entry : fs::directory_iterator(folder, ignored)) {
    const std::string name = entry.path().filename().string();
    if (name.starts_with('.') && name.find(".kernel.partial-") != std::string::npos)
      remove_if_abandoned(entry);
    if (name.starts_with(".neurvec-") &&
        fs::file_time_type::clock::now() - entry.last_write_time(ignored) > std::chrono::hours(1))
      fs::remove_all(entry.path(), ignored);
  }
}

/// Empty if it is missing, damaged or unreadable.
std::string read_entry(const fs::path& entry, const std::string& name) {
  try {
    std::string bytes = fs::is_regular_file(entry) ? read_file(entry, Index{1} << 30) : "";
    if (bytes.size() <= name.size()) return {};
    const std::string checksum = bytes.substr(bytes.size() - name.size());
    bytes.resize(bytes.size() - name.size());
    return checksum == digest(bytes + name) ? bytes : "";
  } catch (const std::runtime_error&) {
    return {};
  }
}

}  // namespace

std::string cached_kernel(const std::string& key, const std::function<std::string()>& build) {
  const fs::path folder = cache_folder();
  if (folder.empty()) return build();
  clear_leftovers(folder);
  std::string everything = key;
  for (const EmbeddedHeader& header : embedded_headers()) everything += header.text;
  const std::string name = digest(everything);
  const fs::path entry = folder / (name + ".kernel");
  std::string bytes = read_entry(entry, name);
  if (!bytes.empty()) return bytes;
  bytes = build();
  try {
    write_file(entry, bytes + digest(bytes + name));
  } catch (const std::runtime_error&) {  // NOLINT(bugprone-empty-catch): the run has its kernel all the same
  }
  return bytes;
}

}  // namespace neurvec::detail

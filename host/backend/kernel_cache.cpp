#include <unistd.h>

#include <system_error>

#include <neurvec/host/backend/kernel_cache.hpp>
#include <neurvec/host/files/file.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/host/support/text.hpp>

namespace neurvec::detail {
namespace {

namespace fs = std::filesystem;

bool usable(const fs::path& folder) {
  std::error_code error;
  if (fs::create_directories(folder, error)) fs::permissions(folder, fs::perms::owner_all, error);
  return fs::is_directory(folder, error) && access(folder.c_str(), W_OK | X_OK) == 0;
}

fs::path cache_folder() {
  const fs::path chosen = environment("NEURVEC_CACHE");
  if (!chosen.empty()) {
    if (!usable(chosen))
      fail_run("cannot write to the kernel cache {}. Set NEURVEC_CACHE to a writable folder",
               in_quotes(chosen.string()));
    return fs::absolute(chosen);
  }
  const fs::path base = environment("XDG_CACHE_HOME");
  const fs::path home = environment("HOME");
  if (base.is_absolute() && usable(base / "neurvec")) return base / "neurvec";
  if (home.is_absolute() && usable(home / ".cache/neurvec")) return home / ".cache/neurvec";
  // Without a home, kernels last as long as the process.
  static const ScratchFolder fallback(fs::temp_directory_path());
  return fallback.path();
}

bool intact(const fs::path& entry, const std::string& name) {
  if (!fs::is_regular_file(entry)) return false;
  const std::string bytes = read_file(entry, Index{1} << 30);
  return bytes.size() > name.size() &&
         bytes.ends_with(digest(bytes.substr(0, bytes.size() - name.size()) + name));
}

}  // namespace

fs::path cached_kernel(const std::string& key, const std::function<std::string(const fs::path&)>& build) {
  std::string everything = key;
  for (const EmbeddedHeader& header : embedded_headers()) everything += header.text;
  const std::string name = digest(everything);
  fs::path entry = cache_folder() / (name + ".kernel");
  if (!intact(entry, name)) {
    const ScratchFolder scratch(entry.parent_path());
    const std::string bytes = build(scratch.path());
    write_file(entry, bytes + digest(bytes + name));
  }
  return entry;
}

}  // namespace neurvec::detail

// The cache on disk of the GPU's kernels.
#include <unistd.h>

#include <chrono>
#include <cstdlib>
#include <set>

#include <neurvec/host/backend/kernel_cache.hpp>
#include <neurvec/host/files/file.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {
namespace {

struct TestCache {
  TestCache() { setenv("NEURVEC_CACHE", folder.c_str(), 1); }
  TestCache(const TestCache&) = delete;
  TestCache& operator=(const TestCache&) = delete;
  ~TestCache() { unsetenv("NEURVEC_CACHE"); }

  std::string get(const std::string& key) {
    return cached_kernel(key, [&] { return key + std::to_string(++builds); });
  }
  std::set<Path> entries() const {
    return {std::filesystem::directory_iterator(folder), std::filesystem::directory_iterator()};
  }

  ScratchFolder scratch{std::filesystem::temp_directory_path()};
  Path folder = scratch.path() / "a cache";
  int builds = 0;
};

}  // namespace

TEST_CASE("a kernel is built once, and again if its entry is damaged", "[files]") {
  TestCache cache;
  CHECK((cache.get("a") == "a1" && cache.get("a") == "a1"));
  const Path entry = *cache.entries().begin();
  write_file(entry, "b" + read_file(entry, 1000).substr(1));
  CHECK((cache.get("a") == "a2" && cache.get("b") == "b3" && cache.get("a") == "a2"));
}

TEST_CASE("a cache that cannot be written is read, and one that cannot be made is no error", "[files]") {
  namespace fs = std::filesystem;
  TestCache cache;
  cache.get("a");
  for (const Path& path : {cache.scratch.path(), cache.folder, *cache.entries().begin()})
    fs::permissions(path, static_cast<fs::perms>(0555));
  // Permissions do not bind root.
  const bool root = geteuid() == 0;
  REQUIRE((!root || seteuid(65534) == 0));
  const std::vector<std::string> found = {cache.get("a"), cache.get("b"), cache.get("b")};
  REQUIRE((!root || seteuid(0) == 0));
  CHECK(found == std::vector<std::string>{"a1", "b2", "b3"});
  CHECK(cache.entries().size() == 1);
  for (const Path& path : {cache.scratch.path(), cache.folder}) fs::permissions(path, fs::perms::owner_all);
  setenv("NEURVEC_CACHE", (*cache.entries().begin() / "within a file").c_str(), 1);
  CHECK(cache.get("a") == "a4");
}

TEST_CASE("what a killed compile left in the cache is cleared away, and nothing else", "[files]") {
  namespace fs = std::filesystem;
  TestCache cache;
  cache.get("a");
  const OutputFile being_written(cache.folder / "c.kernel");
  fs::create_directory(cache.folder / ".neurvec-recent");
  write_file(cache.folder / "notes", "");
  const std::set<Path> kept = cache.entries();
  write_file(cache.folder / ".b.kernel.partial-0123456789abcdef", "half");
  fs::create_directories(cache.folder / ".neurvec-abc123/neurvec");
  for (const Path& path : cache.entries()) {
    if (path.filename() != ".neurvec-recent")
      fs::last_write_time(path, fs::file_time_type::clock::now() - std::chrono::hours(2));
  }
  CHECK(cache.get("a") == "a1");
  CHECK(cache.entries() == kept);
}

}  // namespace neurvec::detail

#include <neurvec/host/api/detail/memory.hpp>
#include <neurvec/host/files/file.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {

TEST_CASE("free memory is the least that the machine and every control group leave", "[context]") {
  const ScratchFolder root(std::filesystem::temp_directory_path());
  const auto put = [&](const std::string& name, const std::string& text) {
    std::filesystem::create_directories((root.path() / name).parent_path());
    write_file(root.path() / name, text);
  };
  put("proc/meminfo", "MemTotal: 9000 kB\nMemAvailable: 8000 kB\n");
  put("proc/self/cgroup", "4:memory:/old\n0::/job/step\n");
  put("sys/fs/cgroup/job/step/memory.max", "max\n");
  CHECK(free_memory_bytes(root.path()) == 8000 * 1024);
  put("sys/fs/cgroup/job/memory.max", "5000\n");
  put("sys/fs/cgroup/job/memory.stat", "file 4000\nanon 700\n");
  CHECK(free_memory_bytes(root.path()) == 4300);
  put("sys/fs/cgroup/memory/old/memory.limit_in_bytes", "900\n");
  CHECK(free_memory_bytes(root.path()) == 900);
}

}  // namespace neurvec::detail

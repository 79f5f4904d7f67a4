// Whether a result fits in memory.
#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <limits>

#include <neurvec/host/api/detail/memory.hpp>
#include <neurvec/host/api/sinks.hpp>
#include <neurvec/host/support/errors.hpp>

namespace neurvec {

namespace detail {
namespace {

/// Asking takes longer than a small run.
constexpr double trifling_bytes = 1 << 24;

/// The number after `key`, or at the file's start.
double number_in(const std::filesystem::path& file, const std::string& key, double otherwise) {
  std::ifstream stream(file);
  for (std::string word; word != key && stream >> word;) {
  }
  double number = 0;
  return stream >> number ? number : otherwise;
}

/// A container or a batch job is killed at the limit of its control group, or of any above it.
double room_in_groups(const std::filesystem::path& root) {
  constexpr double unlimited = std::numeric_limits<double>::infinity();
  double room = unlimited;
  std::ifstream groups(root / "proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    const bool unified = line.starts_with("0::/");
    if (!unified && line.find(":memory:/") == std::string::npos) continue;
    const std::filesystem::path top = root / (unified ? "sys/fs/cgroup" : "sys/fs/cgroup/memory");
    for (std::filesystem::path group = line.substr(line.find(":/") + 2);; group = group.parent_path()) {
      // Cached files give way, so only the rest counts as taken.
      const double limit =
          number_in(top / group / (unified ? "memory.max" : "memory.limit_in_bytes"), "", unlimited);
      room =
          std::min(room, limit - number_in(top / group / "memory.stat", unified ? "anon" : "total_rss", 0));
      if (group.empty()) break;
    }
  }
  return room;
}

}  // namespace

double free_memory_bytes(const std::filesystem::path& root) {
  const double installed =
      static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGESIZE));
  const std::filesystem::path figures = root / "proc/meminfo";
  const double available = 1024 * number_in(figures, "MemAvailable:", installed / 1024);
  return std::max(0.0, std::min(available, room_in_groups(root))) + 1024 * number_in(figures, "SwapFree:", 0);
}

}  // namespace detail

TooLarge::TooLarge(double bytes, const std::string& obstacle)
    : InputError(
          fmt::format("the result would not fit in memory: it takes {:.3g} GB, and {}. Save fewer times or "
                      "outputs, or keep only summaries or statistics, or write the states to files",
                      bytes / 1e9, obstacle)) {}

void require_memory(double bytes) {
  if (bytes <= detail::trifling_bytes) return;
  if (const double room = detail::free_memory_bytes("/"); bytes > room)
    throw TooLarge(bytes, fmt::format("{:.3g} GB are free", room / 1e9));
}

}  // namespace neurvec

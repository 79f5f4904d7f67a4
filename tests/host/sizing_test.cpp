// How work is cut for real cards and for ranks. The cards' figures are NVIDIA's.
#include <algorithm>
#include <cmath>
#include <numeric>

#include <neurvec/host/files/file.hpp>
#include <neurvec/host/simulate/layout.hpp>
#include <neurvec/host/simulate/partition.hpp>
#include <neurvec/host/solver/launch_cost.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {
namespace {

DeviceFacts card(int processors, int threads_each, double clock, double singles, double doubles, double bytes,
                 Index budget) {
  return {.id = "cuda:0",
          .description = "",
          .pipelines = 2,
          .most_chunk_bytes = budget,
          .best_chunk_bytes = budget,
          .saturating_trajectories = Index{processors} * threads_each,
          .gpu = GpuLimits{clock, singles, doubles, bytes, processors}};
}

DeviceFacts a100() {
  return card(108, 2048, 1.41e9, 9.75e12, 4.87e12, 1.55e12, Index{5} << 30);
}

DeviceFacts rtx_3060() {
  return card(28, 1536, 1.78e9, 6.37e12, 1e11, 3.6e11, Index{3} << 29);
}

}  // namespace

TEST_CASE("chunks fill a GPU and fit it, however often a run saves", "[stream]") {
  for (const DeviceFacts& facts : {a100(), rtx_3060()}) {
    for (const Index frames : {2, 100, 10000, 1000000}) {
      for (const bool statistics : {false, true}) {
        INFO(frames << " frames on " << facts.saturating_trajectories << " threads");
        const auto [chunk, window] =
            choose_layout(facts, {96, 16, frames, !statistics, statistics}, 100000000);
        // Integrating twice is worse than a GPU that is a quarter full.
        CHECK(chunk * facts.pipelines * (statistics && window == frames ? 4 : 1) >=
              facts.saturating_trajectories);
        CHECK(static_cast<double>(chunk * window * 16) < 1.01 * static_cast<double>(facts.most_chunk_bytes));
        CHECK(chunk <= 4 * facts.saturating_trajectories);
      }
    }
    const auto [chunk, window] = choose_layout(facts, {160000, 32000, 1000, true}, 100000000);
    CHECK(chunk * (160000 + window * 32000) < 2 * facts.most_chunk_bytes);
  }
}

TEST_CASE("no launch nears a watchdog's two seconds, even at a tenth of a card's peak", "[stream]") {
  for (const DeviceFacts& facts : {a100(), rtx_3060()}) {
    const GpuLimits gpu = facts.gpu.value_or(GpuLimits{});
    for (const Precision precision : {Precision::float32, Precision::float64}) {
      for (const Index trajectories : {1, 1000, 1000000}) {
        for (const double operations : {50.0, 2e6}) {
          LaunchCost cost{.operations = operations, .precision = precision};
          cost.operations *= static_cast<double>(repeats_per_launch(facts, cost, trajectories));
          const double together = static_cast<double>(trajectories) /
                                  static_cast<double>(parts_of_launch(facts, cost, trajectories));
          CHECK(cost.operations * together / (gpu.peak(precision) / 10) < 1);
          CHECK(cost.operations * 30 / gpu.clock < 1);  // one thread, at 30 cycles an operation
          CHECK(expected_seconds(facts, cost, trajectories) > 0.04);
        }
      }
    }
  }
  const LaunchCost step{.operations = 100, .precision = Precision::float64};
  CHECK(suits_cpu(a100(), 8, step, 32));
  CHECK(!suits_cpu(a100(), 8, step, 1000000));
  CHECK(suits_cpu(rtx_3060(), 8, step, 1000000));
}

TEST_CASE("a deal gives each trajectory to one rank, and levels costs that rise or repeat", "[stream]") {
  for (const int ranks : {2, 3, 16}) {
    for (const Index total : {1, 17, 1024, 65536, 100003}) {
      std::vector<int> owners(total, -1);
      Index dealt = 0;
      for (int rank = 0; rank < ranks; ++rank) {
        const Partition partition = Partition::dealt(total, rank, ranks, 1);
        for (Index first = 0; first < partition.size(); first += 128) {
          for (const TrajectoryRange& range :
               partition.ranges(first, std::min<Index>(128, partition.size() - first))) {
            std::fill_n(owners.begin() + range.first, range.count, rank);
            dealt += range.count;
          }
        }
      }
      REQUIRE(dealt == total);
      REQUIRE(std::count(owners.begin(), owners.end(), -1) == 0);
      for (const Index period : {total, Index{48}, Index{64}, Index{1024}}) {
        Values loads(ranks);
        for (Index i = 0; i < total; ++i)
          loads[owners[i]] += std::pow(static_cast<double>(i % period) / static_cast<double>(period), 2);
        if (total > 10000)
          CHECK(*std::max_element(loads.begin(), loads.end()) <
                1.1 * std::accumulate(loads.begin(), loads.end(), 0.0) / ranks);
      }
    }
  }
}

TEST_CASE("a GPU is seen on the bus without its driver", "[stream]") {
  const ScratchFolder bus(std::filesystem::temp_directory_path());
  const auto add = [&](const char* slot, const char* vendor, const char* kind) {
    std::filesystem::create_directory(bus.path() / slot);
    write_scratch(bus.path() / slot / "vendor", vendor);
    write_scratch(bus.path() / slot / "class", kind);
    return lists_nvidia_gpu(bus.path());
  };
  CHECK(!add("graphics", "0x8086\n", "0x030000\n"));
  CHECK(!add("sound", "0x10de\n", "0x040300\n"));
  CHECK(add("gpu", "0x10de\n", "0x030200\n"));
  CHECK(!lists_nvidia_gpu(bus.path() / "absent"));
}

}  // namespace neurvec::detail

// Cuts an ensemble into chunks that fit a device, and keeps all of its pipelines busy with them.
#pragma once

#include <algorithm>
#include <atomic>
#include <future>
#include <vector>

#include <neurvec/host/backend/device.hpp>
#include <neurvec/host/support/reporter.hpp>

namespace neurvec::detail {

/// The trajectories in a chunk, if each takes `bytes`: at least one tile.
inline Index chunk_size(const DeviceFacts& facts, Index trajectories, Index bytes) {
  // Several chunks for each pipeline level their loads. But those in progress should fill a GPU, and much
  // more than that would only take the host's memory.
  const Index filling = facts.saturating_trajectories / (facts.gpu ? 1 : 4);
  Index share = std::max(trajectories / (Index{8} * facts.pipelines),
                         std::min(filling, trajectories) / facts.pipelines);
  if (facts.gpu) share = std::min(share, 4 * filling);
  return whole_tiles(std::max<Index>(1, std::min(share, facts.best_chunk_bytes / bytes)));
}

/// The chunks are dealt in turn to the pipelines of `devices`, of which number p is on device p % count. Each
/// calls `prepare(p)` once, for a callable that then gets `(first, count)` for its chunks: always the same
/// ones, in order.
template <class Prepare>
void for_each_chunk(const std::vector<Device*>& devices, Index total, Index chunk, Progress& progress,
                    const Prepare& prepare) {
  const auto device_count = static_cast<int>(devices.size());
  const auto pipelines = static_cast<int>(
      std::min(Index{device_count} * devices[0]->facts().pipelines, (total + chunk - 1) / chunk));
  if (pipelines <= 0) return;
  std::atomic<Index> finished = 0;
  std::atomic<bool> abandoned = false;
  const auto run_pipeline = [&](int pipeline) {
    try {
      auto work = prepare(pipeline);
      for (Index first = pipeline * chunk; first < total && !abandoned; first += pipelines * chunk) {
        progress.reporter().check_cancelled();
        const Index count = std::min(chunk, total - first);
        work(first, count);
        progress.update(static_cast<double>(finished += count) / static_cast<double>(total));
      }
    } catch (...) {
      abandoned = true;
      throw;
    }
  };
  const auto run_device = [&](int device) {
    devices[device]->in_parallel((pipelines - device - 1) / device_count + 1,
                                 [&](int own) { run_pipeline(device + own * device_count); });
  };
  progress.update(0);
  std::vector<std::future<void>> others;
  for (int device = 1; device < std::min(device_count, pipelines); ++device)
    others.push_back(std::async(std::launch::async, run_device, device));
  run_device(0);
  for (std::future<void>& other : others) other.get();
}

}  // namespace neurvec::detail

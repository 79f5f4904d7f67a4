// The one interface between the jobs and a back end. Each back end is a module, loaded when it is chosen.
#pragma once

#include <algorithm>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <variant>
#include <vector>

#include <neurvec/host/backend/job.hpp>
#include <neurvec/host/backend/lattice_operations.hpp>
#include <neurvec/host/backend/operations.hpp>
#include <neurvec/host/backend/run_operations.hpp>
#include <neurvec/host/backend/sample.hpp>
#include <neurvec/host/support/process.hpp>
#include <neurvec/host/system/code.hpp>
#include <neurvec/host/system/scheme.hpp>
#include <neurvec/nn/detail/compute.hpp>

namespace neurvec::detail {

template <template <class> class... Family>
using DataOperationsOf = std::variant<Family<float>..., Family<double>..., Sample, PickPairs, FormTarget,
                                      Locate, FindPieces, SmallLayer>;
using DataOperation = DataOperationsOf<Interleave, Combine, AddCorrection, MarkExcursions, MarkFailures,
                                       CountBins, SpectralSteps, Align, AddBand, Assemble, Scatter>;

/// Rounds a number of trajectories up to where work may be cut.
inline Index whole_tiles(Index count) {
  return (count + tuning::trajectory_alignment - 1) / tuning::trajectory_alignment *
         tuning::trajectory_alignment;
}

/// As its enumerator is spelt.
constexpr std::string_view name_of(JobKind kind) {
  constexpr std::array names = {"plain", "corrected", "features", "energy", "adaptive", "paced", "frozen"};
  return names[static_cast<int>(kind)];
}

struct KernelKey {
  JobKind kind;
  Scheme scheme;
  Precision precision;

  auto operator<=>(const KernelKey&) const = default;
};

/// Source that goes after the back end's own headers: it defines Real, System and `make(job)`.
std::string kernel_source(const SystemCode& code, const KernelKey& key);

/// What a back end needs to know about a launch without looking into the job.
struct Launch {
  /// The system's coefficients, at the kernel's precision.
  const void* system;
  /// A Job of the kernel's precision.
  const void* job;
  Index trajectories;
  Index weight_bytes;
  /// Whether a lane takes one trajectory after another.
  bool refills = false;
};

using Kernel = std::function<void(const Launch&)>;

struct DeviceFacts {
  /// "cpu" or "cuda:N".
  std::string id;
  std::string description;
  /// Chunks of an ensemble to keep in progress at once, each through `in_parallel`.
  int pipelines = 1;
  /// Working memory for each of them: what it may use, and what it runs fastest with.
  Index most_chunk_bytes = 0;
  Index best_chunk_bytes = 0;
  /// The largest folded corrector that a fused kernel can hold.
  Index max_weight_bytes = 0;
  /// Trajectories that keep the whole device busy.
  Index saturating_trajectories = 0;
  /// Of a CPU's SIMD register; 0 on a GPU.
  Index register_bytes = 0;
};

/// The kernels of one system that a device has loaded. Any thread may use it.
class KernelSet {
 public:
  /// Calls `load` unless an earlier call has succeeded. Kernels of different keys load side by side.
  const Kernel& find(const KernelKey& key, const std::function<Kernel()>& load);

 private:
  struct Slot {
    std::mutex mutex;
    Kernel kernel;
  };
  std::mutex mutex_;
  std::map<KernelKey, Slot> slots_;
};

class Device : public Compute {
 public:
  virtual const DeviceFacts& facts() const = 0;
  virtual void process(const DataOperation& operation) = 0;
  /// Compiles the kernel unless it is built in or cached. It may be called from several threads at once.
  virtual Kernel load_kernel(const SystemCode& code, const KernelKey& key, const WhileWaiting& waiting) = 0;

  /// It lasts as long as the device, and serves every system with the same source, whatever its coefficients.
  KernelSet& kernels_of(const SystemCode& code);

 private:
  std::mutex mutex_;
  std::map<std::string, KernelSet> kernels_;
};

/// The columns of a work space of `rows` that stays in a CPU's nearest caches: whole packs of `registers`. On
/// a GPU, a tile.
template <class Real>
Index narrow_columns(const Device& device, Index rows, int registers) {
  constexpr Index cached_bytes = Index{1} << 15;
  const Index pack_bytes = registers * device.facts().register_bytes;
  if (pack_bytes == 0) return device.tile_columns();
  const Index packs = std::max<Index>(1, cached_bytes / (rows * pack_bytes));
  return std::min(device.tile_columns(), packs * pack_bytes / Index{sizeof(Real)});
}

/// What a module exports as `neurvec_open_device`. The number is a GPU's index, or a count of threads (0 for
/// all).
using OpenDevice = Device* (*)(int number);

/// `request` is auto, cpu, cuda or cuda:N. Without an index, the GPU is `spread` modulo the number of GPUs.
std::unique_ptr<Device> open_device(const std::string& request, int threads = 0, int spread = 0);

/// A line for the CPU, and one for each GPU or for why there is none.
std::vector<std::string> list_devices();

}  // namespace neurvec::detail

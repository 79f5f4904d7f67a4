// The one interface between the jobs and a back end. Each back end is a module, loaded when it is chosen.
#pragma once

#include <algorithm>
#include <functional>
#include <list>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <utility>
#include <variant>
#include <vector>

#include <neurvec/host/backend/derivative_operations.hpp>
#include <neurvec/host/backend/input_operations.hpp>
#include <neurvec/host/backend/job.hpp>
#include <neurvec/host/backend/lattice_operations.hpp>
#include <neurvec/host/backend/likelihood_operations.hpp>
#include <neurvec/host/backend/operations.hpp>
#include <neurvec/host/backend/run_operations.hpp>
#include <neurvec/host/backend/sample.hpp>
#include <neurvec/host/backend/statistics_operations.hpp>
#include <neurvec/host/backend/tail_bins.hpp>
#include <neurvec/host/backend/tally_operations.hpp>
#include <neurvec/host/compile/code.hpp>
#include <neurvec/host/schemes/scheme.hpp>
#include <neurvec/host/support/process.hpp>
#include <neurvec/nn/detail/compute.hpp>

namespace neurvec::detail {

template <template <class> class... Family>
using DataOperationsOf =
    std::variant<Family<float>..., Family<double>..., Sample, PickPairs, FormTarget, Locate, FindPieces,
                 MarkUnderived, MarkUnclear, KeysOfPlaces, SmallLayer, BellTangents, KeepFirstFailures,
                 NotePlaces, Fill<Index>, EvaluateFormulas, RunRowProgram, SpreadSets, AddChainTerms,
                 SumLikelihood>;
using DataOperation =
    DataOperationsOf<Interleave, Combine, AddCorrection, MarkExcursions, MarkOutside, MarkFailures, CountBins,
                     FindExtremes, MergeExtremes, SpectralSteps, Align, AddBand, Assemble, Scatter,
                     RankByCost, MarkFailed, DescribeFailures, ReadStrided, MergeGroups, SumTiles,
                     WeighDerivatives>;

/// Rounds a number of trajectories up to where work may be cut.
inline Index whole_tiles(Index count) {
  return (count + tuning::trajectory_alignment - 1) / tuning::trajectory_alignment *
         tuning::trajectory_alignment;
}

/// As its enumerator is spelt.
constexpr std::string_view name_of(JobKind kind) {
  constexpr std::array names = {"plain",    "corrected",  "features", "energy",
                                "adaptive", "fixed_step", "frozen",   "reverse"};
  return names[static_cast<int>(kind)];
}

struct KernelKey {
  JobKind kind;
  Scheme scheme;
  Precision precision;

  auto operator<=>(const KernelKey&) const = default;
};

/// What a back end needs to know about a launch without looking into the job.
struct Launch {
  /// The system's coefficients, at the kernel's precision.
  const void* system;
  /// The JobOf the kernel's kind and precision.
  const void* job;
  /// The trajectories that it takes. The first is a multiple of tuning::trajectory_alignment.
  Index first;
  Index end;
  Index weight_bytes;
};

using Kernel = std::function<void(const Launch&)>;

/// What a GPU can do, as its driver tells.
struct GpuLimits {
  /// Each second, at its peak: cycles, multiply-adds in either precision, and bytes of global memory.
  double clock = 0;
  double singles = 0;
  double doubles = 0;
  double bytes = 0;
  int processors = 0;
  /// 86 for sm_86.
  int architecture = 0;
  /// As in "cuda:N".
  int index = 0;

  double peak(Precision precision) const { return precision == Precision::float32 ? singles : doubles; }
};

struct DeviceFacts {
  /// "cpu" or "cuda:N".
  std::string id;
  std::string description;
  /// Chunks of an ensemble to keep in progress at once, each through `in_parallel`.
  int pipelines = 1;
  /// Working memory for each of them: what it may use, and what it runs fastest with. A GPU's launch may take
  /// the first again, for kernels/cuda/workspace.cuh.
  Index most_chunk_bytes = 0;
  Index best_chunk_bytes = 0;
  /// The largest folded corrector that a fused kernel can hold.
  Index max_weight_bytes = 0;
  /// Trajectories that keep the whole device busy.
  Index saturating_trajectories = 0;
  /// Of a CPU's SIMD register; 0 on a GPU.
  Index register_bytes = 0;
  std::optional<GpuLimits> gpu = {};
  /// For a bug report: versions and properties, each with its name.
  std::vector<std::pair<std::string, std::string>> details = {};
};

/// The kernels of one system that a device has loaded. Any thread may use it.
class KernelSet {
 public:
  /// Calls `load` unless an earlier call has succeeded. Kernels of different keys load side by side.
  const Kernel& find(const KernelKey& key, const std::function<Kernel()>& load);
  bool has(const KernelKey& key);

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

  virtual TallyTotals sum_tallies(const ChunkTallies<float>& chunk) = 0;
  virtual TallyTotals sum_tallies(const ChunkTallies<double>& chunk) = 0;
  /// Lists the columns of one row whose `marks` are not 0 in `picked`, in order, and returns how many they
  /// are.
  virtual Index select(Matrix<Index> marks, Index* picked) = 0;
  /// Lists the columns of one row in `order` by their `keys`, which are below `groups`. Those of equal keys
  /// stay in order. Returns where each key's columns start there, and last their count.
  virtual std::vector<Index> group(Matrix<Index> keys, Index groups, Index* order) = 0;
  /// Null on a CPU, whose threads read the values where they lie. It must not outlive the device.
  virtual std::unique_ptr<TailBins> open_tail(const TailShape& /*shape*/) { return nullptr; }

  /// Compiles the kernel unless it is built in or cached. It may be called from several threads at once.
  virtual Kernel load_kernel(const SystemCode& code, const KernelKey& key, const WhileWaiting& waiting) = 0;

  /// Of a GPU's cuBLAS, which this loads. It is empty on a CPU.
  virtual std::string blas_version() const { return ""; }

  /// Gives back the memory that it has kept for reuse.
  virtual void rest() noexcept {}

  /// Waits for all work on the GPU, the caller's own included, so that memory which was lent can be released.
  virtual void drain() noexcept {}

  /// It serves every system with the same source, whatever its coefficients. The device keeps the most
  /// recent.
  std::shared_ptr<KernelSet> kernels_of(const SystemCode& code);

  /// Host memory as the kernels can read it. A GPU has one copy of it while any caller holds that. The memory
  /// must last as long, and not change.
  std::shared_ptr<const void> resident(const void* memory, std::size_t bytes);

  /// Beside a GPU, the CPU, for what is too small to suit it. It may be null.
  std::unique_ptr<Device> companion;
  /// The other GPUs that share its simulations.
  std::vector<std::unique_ptr<Device>> peers;

 private:
  std::mutex mutex_;
  /// By source, with the latest used first.
  std::list<std::pair<std::string, std::shared_ptr<KernelSet>>> kernels_;
  std::map<const void*, std::weak_ptr<const void>> copies_;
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

}  // namespace neurvec::detail

// The CUDA back end.
#include <array>
#include <chrono>
#include <future>

#include <neurvec/host/backend/cuda/compiler.hpp>
#include <neurvec/host/backend/cuda/entry.cuh>
#include <neurvec/host/backend/cuda/moments.cuh>
#include <neurvec/host/backend/cuda/permute.hpp>
#include <neurvec/host/backend/cuda/pool.hpp>
#include <neurvec/host/backend/cuda/queue.hpp>
#include <neurvec/host/backend/cuda/selection.hpp>
#include <neurvec/host/backend/cuda/survey.hpp>
#include <neurvec/host/backend/cuda/tail_bins.cuh>
#include <neurvec/host/backend/module.hpp>
#include <neurvec/host/errors.hpp>
#include <neurvec/nn/detail/buffer.hpp>

namespace neurvec::detail {
namespace {

thread_local int current_queue = 0;

/// Each call makes its GPU current, and leaves the thread with the one that it had.
class CudaDevice final : public Device {
 public:
  explicit CudaDevice(int index) : index_(index), architecture_(architecture_of(index)) {
    const Selection selection(index);
    selection.require();
    require_code();
    facts_ = survey(index);
    // If one of these throws, the others end while the GPU is still current.
    auto pool = std::make_unique<Pool>(index);
    std::vector<Queue> queues;
    queues.reserve(queue_count);
    for (int queue = 0; queue < queue_count; ++queue) queues.emplace_back(map_scratch_size);
    pool_ = std::move(pool);
    queues_ = std::move(queues);
  }

  ~CudaDevice() override {
    const Selection selection(index_);
    for (const Queue& queue : queues_) static_cast<void>(cudaStreamSynchronize(queue.stream()));
    queues_.clear();
    pool_.reset();
  }

  const DeviceFacts& facts() const override { return facts_; }

  void* allocate(std::size_t bytes) override {
    return on_queue([&](Queue& queue) { return pool_->allocate(bytes, queue.stream()); });
  }
  /// No other queue can still be using it: `in_parallel` waits for them all.
  void release(void* memory) noexcept override {
    const Selection selection(index_);
    pool_->release(memory, queues_[current_queue].stream());
  }
  std::string blas_version() const override { return Blas::version(); }
  void rest() noexcept override {
    const Selection selection(index_);
    for (const Queue& queue : queues_) static_cast<void>(cudaStreamSynchronize(queue.stream()));
    pool_->trim();
  }
  void drain() noexcept override {
    const Selection selection(index_);
    static_cast<void>(cudaDeviceSynchronize());
  }
  void synchronize() override {
    check(on_queue([](Queue& queue) { return cudaStreamSynchronize(queue.stream()); }), "finish its work");
  }
  void transfer(const Transfer& transfer) override {
    on_queue([&](Queue& queue) { queue.copy(transfer); });
  }

  void run(const NetworkOperation& operation) override {
    std::visit([&](const auto& chosen) { map(chosen); }, operation);
  }
  void process(const DataOperation& operation) override {
    std::visit([&](const auto& chosen) { map(chosen); }, operation);
  }
  void multiply(const Product<float>& product) override {
    on_queue([&](Queue& queue) { queue.blas().multiply(product); });
  }
  void multiply(const Product<double>& product) override {
    on_queue([&](Queue& queue) { queue.blas().multiply(product); });
  }
  void add_gram(Matrix<double> out, Matrix<double> rows) override {
    on_queue([&](Queue& queue) { queue.blas().add_gram(out, rows); });
  }
  void shuffle(Index* order, Index count, const RandomKey& key) override {
    map(Permute{.order = order, .count = count, .key = key});
  }
  void add_moments(Moments* totals, Matrix<float> values, const Index* left_out) override {
    reduce(totals, values, left_out);
  }
  void add_moments(Moments* totals, Matrix<double> values, const Index* left_out) override {
    reduce(totals, values, left_out);
  }
  TallyTotals sum_tallies(const ChunkTallies<float>& chunk) override {
    return with_algorithms([&](const Algorithms& algorithms) { return algorithms.sum_tallies(chunk); });
  }
  TallyTotals sum_tallies(const ChunkTallies<double>& chunk) override {
    return with_algorithms([&](const Algorithms& algorithms) { return algorithms.sum_tallies(chunk); });
  }
  Index select(Matrix<Index> marks, Index* picked) override {
    return with_algorithms([&](const Algorithms& algorithms) { return algorithms.select(marks, picked); });
  }
  std::vector<Index> group(Matrix<Index> keys, Index groups, Index* order) override {
    return with_algorithms(
        [&](const Algorithms& algorithms) { return algorithms.group(keys, groups, order); });
  }
  std::unique_ptr<TailBins> open_tail(const TailShape& shape) override {
    return std::make_unique<GpuTailBins<CudaDevice>>(*this, shape);
  }

  bool records() const override { return true; }
  std::function<void()> record(const std::function<void()>& work) override {
    return [this, graph = std::shared_ptr(on_queue([&](Queue& queue) { return queue.capture(work); }))] {
      check(on_queue([&](Queue& queue) { return cudaGraphLaunch(graph.get(), queue.stream()); }),
            "launch a graph");
    };
  }

  int workers() const override { return 1; }
  /// A queue's share of the threads, if there is room for the layers of a wide network.
  Index tile_columns() const override {
    return whole_tiles(
        std::clamp<Index>(facts_.most_chunk_bytes >> 15, 1, facts_.saturating_trajectories / queue_count));
  }

  void in_parallel(int count, const std::function<void(int)>& work) override {
    if (count == 1) return work(0);
    const auto take_share = [&](int share) {
      current_queue = share;
      std::exception_ptr failure;
      try {
        for (int index = share; index < count; index += queue_count) work(index);
      } catch (...) {
        failure = std::current_exception();
      }
      // After a failure too, or the caller would free what this queue's kernels still use.
      synchronize();
      if (failure) std::rethrow_exception(failure);
    };
    synchronize();
    std::future<void> second = std::async(std::launch::async, take_share, 1);
    take_share(0);
    second.get();
  }

  Kernel load_kernel(const SystemCode& code, const KernelKey& key, const WhileWaiting& waiting) override {
    Loaded loaded{.refills = refills(key.kind)};
    if (const auto built = prebuilt_kernels().find({code.builtin, key}); built != prebuilt_kernels().end()) {
      loaded.function = built->second();
    } else {
      const CompiledKernel compiled = compile(code, key, waiting);
      load(compiled.binary, loaded);
      loaded.layout = compiled.layout;
      loaded.block_bytes = loaded.layout.words * bytes_of(key.precision) * loaded.layout.block_threads;
    }
    return [this, loaded](const Launch& launch) {
      if (launch.end > launch.first) on_queue([&](Queue& queue) { start(loaded, launch, queue.stream()); });
    };
  }

 private:
  friend GpuTailBins<CudaDevice>;

  struct Loaded {
    bool refills;
    const void* function = nullptr;
    std::shared_ptr<std::remove_pointer_t<cudaLibrary_t>> library = {};
    GpuLayout layout = {};
    /// Of its workspace.
    Index block_bytes = 0;
  };

  template <class Work>
  std::invoke_result_t<Work, Queue&> on_queue(const Work& work) {
    const Selection selection(index_);
    selection.require();
    return work(queues_[current_queue]);
  }

  template <class Work>
  std::invoke_result_t<Work, Algorithms> with_algorithms(const Work& work) {
    return on_queue([&](Queue& queue) { return work(Algorithms(*this, queue.stream())); });
  }

  /// Kernels load when they are first used, which would be too late to choose another device.
  void require_code() const {
    cudaFuncAttributes attributes{};
    try {
      check(cudaFuncGetAttributes(&attributes, NEURVEC_KERNEL_ADDRESS(map_kernel<Permute>)),
            "load this build's kernels");
    } catch (const RunError& error) {
      throw RunError(std::string(error.what()) + ". A build with -DCMAKE_CUDA_ARCHITECTURES=" +
                     std::to_string(architecture_) + " has machine code for this GPU");
    }
  }

  template <class Operation>
  void map(const Operation& operation) {
    check(on_queue([&](Queue& queue) { return map_on_gpu(operation, queue.scratch(), queue.stream()); }),
          "launch a kernel");
  }

  template <class Real>
  void map(const CountBins<Real>& operation) {
    with_algorithms([&](const Algorithms& algorithms) { algorithms.count_bins(operation); });
  }

  template <class Real>
  void reduce(Moments* totals, Matrix<Real> values, const Index* left_out) {
    if (values.rows == 0 || values.columns == 0) return;
    const Buffer<Moments> parts(*this, values.rows, moment_parts(values));
    check(on_queue(
              [&](Queue& queue) { return moments_on_gpu(parts.data(), values, left_out, queue.stream()); }),
          "launch a kernel");
    map(MergeMoments{.totals = totals, .parts = parts.view()});
  }

  CompiledKernel compile(const SystemCode& code, const KernelKey& key, const WhileWaiting& waiting) const {
    std::atomic<bool> stop = false;
    std::future<CompiledKernel> compiling =
        std::async(std::launch::async, [&] { return cached_for_gpu(code, key, architecture_, stop); });
    try {
      while (compiling.wait_for(std::chrono::milliseconds(20)) != std::future_status::ready) waiting();
    } catch (...) {
      stop = true;
      throw;
    }
    return compiling.get();
  }

  void load(const std::string& binary, Loaded& loaded) {
    on_queue([&](Queue& /*queue*/) {
      cudaLibrary_t library = nullptr;
      check(cudaLibraryLoadData(&library, binary.data(), nullptr, nullptr, 0, nullptr, nullptr, 0),
            "load a kernel");
      loaded.library = {library, [index = index_](cudaLibrary_t unused) {
                          const Selection selection(index);
                          static_cast<void>(cudaLibraryUnload(unused));
                        }};
      cudaKernel_t kernel = nullptr;
      check(cudaLibraryGetKernel(&kernel, library, compiled_kernel_name), "find a kernel");
      loaded.function = kernel;
    });
  }

  void start(const Loaded& loaded, const Launch& launch, cudaStream_t stream) {
    const GpuLayout& layout = loaded.layout;
    const bool in_registers = layout.dynamic_shared_bytes == 0;
    const Index shared = in_registers ? launch.weight_bytes : layout.dynamic_shared_bytes;
    // The limit belongs to the kernel, so both queues ask for the same one.
    if (shared > default_shared_bytes)
      check(allow_shared(loaded.function, in_registers ? facts_.max_weight_bytes : shared),
            "reserve shared memory");
    Index blocks = (launch.end - launch.first - 1) / layout.block_trajectories + 1;
    if (loaded.refills || !in_registers)
      check(keep_resident(blocks, loaded.function, shared, layout.block_threads), "size a launch");
    Buffer<char> workspace;
    if (layout.words > 0) {
      blocks = std::clamp<Index>(facts_.most_chunk_bytes / loaded.block_bytes, 1, blocks);
      workspace = {*this, blocks, loaded.block_bytes};
    }
    Slice slice{
        .first = launch.first, .end = launch.end, .workspace = workspace.data(), .words = layout.words};
    std::array<void*, 3> arguments = {const_cast<void*>(launch.system), const_cast<void*>(launch.job),
                                      &slice};
    const cudaLaunchConfig_t shape = launch_shape(blocks, shared, stream, layout.block_threads);
    check(cudaLaunchKernelExC(&shape, loaded.function, arguments.data()), "launch a kernel");
  }

  int index_;
  int architecture_;
  DeviceFacts facts_;
  std::unique_ptr<Pool> pool_;
  std::vector<Queue> queues_;
};

}  // namespace

NEURVEC_MODULE_EXPORT int neurvec_count_devices() {
  int count = 0;
  check(cudaGetDeviceCount(&count), "find a GPU");
  if (count == 0) check(cudaErrorNoDevice, "find a GPU");
  return count;
}

NEURVEC_MODULE_EXPORT Device* neurvec_open_device(int index) {
  return new CudaDevice(index);
}

}  // namespace neurvec::detail

// The CUDA back end.
#include <array>
#include <chrono>
#include <future>

#include <neurvec/host/backend/cuda/algorithms.hpp>
#include <neurvec/host/backend/cuda/compiler.hpp>
#include <neurvec/host/backend/cuda/entry.cuh>
#include <neurvec/host/backend/cuda/map.cuh>
#include <neurvec/host/backend/cuda/queue.hpp>
#include <neurvec/host/backend/module.hpp>
#include <neurvec/host/backend/registry.hpp>
#include <neurvec/nn/detail/buffer.hpp>

namespace neurvec::detail {
namespace {

/// Two host threads, each with a stream, so that one chunk's copies overlap another's kernels.
constexpr int queue_count = 2;
thread_local int current_queue = 0;

class CudaDevice final : public Device {
 public:
  explicit CudaDevice(int index) : index_(index) {
    select();
    cudaDeviceProp properties{};
    check(cudaGetDeviceProperties(&properties, index), "query the GPU");
    architecture_ = 10 * properties.major + properties.minor;
    if (architecture_ < 75) throw RunError(std::string(properties.name) + " is older than sm_75");
    std::size_t free_bytes = 0;
    std::size_t total_bytes = 0;
    check(cudaMemGetInfo(&free_bytes, &total_bytes), "query its memory");
    // Each chunk also passes through host memory, which sets the upper limit.
    const Index chunk_bytes = std::min(static_cast<Index>(free_bytes / 8), Index{128} << 20);
    facts_ = {.id = "cuda:" + std::to_string(index),
              .description = std::string(properties.name) + ", sm_" + std::to_string(architecture_) + ", " +
                             std::to_string(total_bytes >> 20) + " MiB",
              .pipelines = queue_count,
              .most_chunk_bytes = chunk_bytes,
              .best_chunk_bytes = chunk_bytes,
              .max_weight_bytes = static_cast<Index>(properties.sharedMemPerBlockOptin),
              .saturating_trajectories =
                  Index{properties.multiProcessorCount} * properties.maxThreadsPerMultiProcessor};
    for (int queue = 0; queue < queue_count; ++queue) queues_.emplace_back(map_scratch_size);
  }

  const DeviceFacts& facts() const override { return facts_; }

  void* allocate(std::size_t bytes) override {
    select();
    void* memory = nullptr;
    check(cudaMalloc(&memory, bytes), "allocate memory");
    return memory;
  }
  // A failure here is a sticky error from earlier work, which the next call reports.
  void release(void* memory) noexcept override { static_cast<void>(cudaFree(memory)); }
  void synchronize() override { check(cudaStreamSynchronize(queue().stream()), "finish its work"); }

  void transfer(const Transfer& transfer) override {
    using Direction = Transfer::Direction;
    const auto& [direction, to, to_pitch, from, from_pitch, bytes, rows] = transfer;
    const std::array kinds = {cudaMemcpyHostToDevice, cudaMemcpyDeviceToHost, cudaMemcpyDeviceToDevice};
    const cudaMemcpyKind kind = kinds[static_cast<int>(direction)];
    constexpr std::size_t max_pitch = 0x7fffffff;
    if (rows > 1 && std::max(to_pitch, from_pitch) <= max_pitch) {
      check(cudaMemcpy2DAsync(to, to_pitch, from, from_pitch, bytes, rows, kind, queue().stream()),
            "copy memory");
    } else {
      for (std::size_t row = 0; row < rows; ++row) {
        check(
            cudaMemcpyAsync(static_cast<char*>(to) + row * to_pitch,
                            static_cast<const char*>(from) + row * from_pitch, bytes, kind, queue().stream()),
            "copy memory");
      }
    }
    if (direction != Direction::within_device) synchronize();
  }

  void run(const NetworkOperation& operation) override { map(operation); }
  void process(const DataOperation& operation) override { map(operation); }
  void multiply(const Product<float>& product) override { queue().multiply(cublasSgemm_64, product); }
  void multiply(const Product<double>& product) override { queue().multiply(cublasDgemm_64, product); }
  void add_gram(Matrix<double> out, Matrix<double> rows) override { queue().add_gram(out, rows); }
  void shuffle(Index* order, Index count, const RandomKey& key) override {
    shuffle_on_gpu(order, count, key, queue().stream());
  }
  std::vector<Moments> moments(Matrix<float> values, const Index* left_out) override {
    return reduce(values, left_out);
  }
  std::vector<Moments> moments(Matrix<double> values, const Index* left_out) override {
    return reduce(values, left_out);
  }

  int workers() const override { return 1; }
  Index tile_columns() const override { return std::min<Index>(facts_.saturating_trajectories, 16384); }

  void in_parallel(int count, const std::function<void(int)>& work) override {
    if (count == 1) return work(0);
    const auto take_share = [&](int share) {
      current_queue = share;
      for (int index = share; index < count; index += queue_count) work(index);
      synchronize();
    };
    synchronize();
    std::future<void> second = std::async(std::launch::async, take_share, 1);
    take_share(0);
    second.get();
  }

  Kernel load_kernel(const SystemCode& code, const KernelKey& key, const WhileWaiting& waiting) override {
    if (const CudaEntries::Entry entry = Registry<CudaEntries>::find(code, key)) {
      return [this, entry](const Launch& launch) {
        check(entry(launch.system, launch.job, queue().stream()), "launch a kernel");
      };
    }
    // NVRTC cannot be stopped, so if `waiting` throws, the future still waits for it.
    std::future<std::string> compiling =
        std::async(std::launch::async, compile_for_gpu, kernel_source(code, key), architecture_);
    while (compiling.wait_for(std::chrono::milliseconds(20)) != std::future_status::ready) waiting();
    const std::string binary = compiling.get();
    select();
    cudaLibrary_t loaded = nullptr;
    check(cudaLibraryLoadData(&loaded, binary.data(), nullptr, nullptr, 0, nullptr, nullptr, 0),
          "load a kernel");
    const std::shared_ptr<std::remove_pointer_t<cudaLibrary_t>> library(loaded, cudaLibraryUnload);
    cudaKernel_t kernel = nullptr;
    check(cudaLibraryGetKernel(&kernel, loaded, compiled_kernel_name), "find a kernel");
    return [this, library, kernel](const Launch& launch) { launch_loaded(kernel, launch); };
  }

 private:
  /// The current GPU belongs to the calling thread, and the caller's own code may have changed it.
  void select() const { check(cudaSetDevice(index_), "select the GPU"); }

  Queue& queue() {
    select();
    return queues_[current_queue];
  }

  template <class Variant>
  void map(const Variant& any) {
    const Queue& target = queue();
    check(std::visit(
              [&](const auto& operation) { return map_on_gpu(operation, target.scratch(), target.stream()); },
              any),
          "launch a kernel");
  }

  template <class Real>
  std::vector<Moments> reduce(Matrix<Real> values, const Index* left_out) {
    if (values.rows == 0 || values.columns == 0) return std::vector<Moments>(values.rows);
    const Buffer<Moments> moments(*this, 1, values.rows);
    moments_on_gpu(moments.data(),
                   {.data = values.data,
                    .single = sizeof(Real) == 4,
                    .rows = values.rows,
                    .columns = values.columns,
                    .stride = values.stride},
                   left_out, queue().stream());
    return download(*this, moments.view());
  }

  void launch_loaded(cudaKernel_t kernel, const Launch& launch) {
    if (launch.trajectories == 0) return;
    const cudaLaunchConfig_t shape =
        launch_shape(blocks_for(launch.trajectories, launch.refills), launch.weight_bytes, queue().stream());
    const void* const function = kernel;
    if (launch.weight_bytes > default_shared_bytes) {
      check(cudaFuncSetAttribute(function, cudaFuncAttributeMaxDynamicSharedMemorySize,
                                 static_cast<int>(launch.weight_bytes)),
            "reserve shared memory");
    }
    std::array arguments = {const_cast<void*>(launch.system), const_cast<void*>(launch.job)};
    check(cudaLaunchKernelExC(&shape, function, arguments.data()), "launch a kernel");
  }

  int index_;
  int architecture_ = 0;
  DeviceFacts facts_;
  std::vector<Queue> queues_;
};

}  // namespace

NEURVEC_MODULE_EXPORT int neurvec_count_devices() {
  int count = 0;
  check(cudaGetDeviceCount(&count), "find a GPU");
  if (count == 0) throw RunError("the driver reports no GPU");
  return count;
}

NEURVEC_MODULE_EXPORT Device* neurvec_open_device(int index) {
  return new CudaDevice(index);
}

}  // namespace neurvec::detail

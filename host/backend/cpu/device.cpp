// The CPU back end. It is compiled once for each instruction set.
#include <cblas.h>
#include <immintrin.h>
#include <omp.h>

#include <cstdlib>
#include <cstring>
#include <fstream>

#include <neurvec/host/backend/cpu/algorithms.hpp>
#include <neurvec/host/backend/cpu/draw.hpp>
#include <neurvec/host/backend/cpu/kernel.hpp>
#include <neurvec/host/backend/cpu/map.hpp>
#include <neurvec/host/backend/cpu/workers.hpp>
#include <neurvec/host/backend/module.hpp>
#include <neurvec/host/support/errors.hpp>
#include <neurvec/kernels/cpu/threads.hpp>

namespace neurvec::detail {
namespace {

/// Treats subnormal numbers as 0 while it lives. A decaying solution would otherwise run many times slower.
class FlushToZero {
 public:
  FlushToZero() { _mm_setcsr(saved_ | 0x8040); }
  FlushToZero(const FlushToZero&) = delete;
  FlushToZero& operator=(const FlushToZero&) = delete;
  ~FlushToZero() { _mm_setcsr(saved_); }

 private:
  unsigned saved_ = _mm_getcsr();
};

std::string processor_name() {
  std::ifstream file("/proc/cpuinfo");
  for (std::string line; std::getline(file, line);) {
    if (line.starts_with("model name")) return line.substr(std::min(line.size(), line.find(':') + 2));
  }
  return "x86-64";
}

template <class Real, class Gemm>
void multiply_with(Gemm gemm, const Product<Real>& product) {
  const auto size = [](Index count) { return static_cast<int>(count); };
  const auto& [out, left, right, transposed, keep, scale, tf32] = product;
  gemm(CblasRowMajor, transposed == Transposed::left ? CblasTrans : CblasNoTrans,
       transposed == Transposed::right ? CblasTrans : CblasNoTrans, size(out.rows), size(out.columns),
       size(product.depth()), scale, left.data, size(left.stride), right.data, size(right.stride), keep,
       out.data, size(out.stride));
}

class CpuDevice final : public Device {
 public:
  explicit CpuDevice(int threads) : threads_(threads > 0 ? threads : omp_get_max_threads()) {
    facts_ = {.id = "cpu",
              .description = fmt::format("{}, {}, {} thread{}", processor_name(),
                                         Simd<float>::width == 16 ? "AVX-512" : "AVX2", threads_,
                                         threads_ == 1 ? "" : "s"),
              .pipelines = threads_,
              .most_chunk_bytes = std::clamp<Index>((Index{128} << 20) / threads_, 1 << 20, 16 << 20),
              .best_chunk_bytes = 1 << 20,
              .max_weight_bytes = Index{1} << 40,
              .saturating_trajectories = Index{512} * threads_,
              .register_bytes = Simd<float>::width * Index{sizeof(float)}};
  }

  const DeviceFacts& facts() const override { return facts_; }

  void* allocate(std::size_t bytes) override {
    void* const memory = std::aligned_alloc(64, (bytes + 63) / 64 * 64);
    if (memory == nullptr)
      fail_run("out of memory: {:.1f} GB more is not available. Use fewer trajectories",
               static_cast<double>(bytes) / 1e9);
    return memory;
  }
  void release(void* memory) noexcept override { std::free(memory); }
  void synchronize() override {}

  void transfer(const Transfer& transfer) override { transfer.copy_on_host(); }

  void run(const NetworkOperation& operation) override { map(operation); }
  void process(const DataOperation& operation) override {
    const Sample* const sample = std::get_if<Sample>(&operation);
    if (sample != nullptr && sample->window.system < 0) return draw_by_rows(*sample);
    map(operation);
  }
  void multiply(const Product<float>& product) override { multiply_with(cblas_sgemm, product); }
  void multiply(const Product<double>& product) override { multiply_with(cblas_dgemm, product); }

  void add_gram(Matrix<double> out, Matrix<double> rows) override {
    cblas_dsyrk(CblasRowMajor, CblasLower, CblasNoTrans, static_cast<int>(rows.rows),
                static_cast<int>(rows.columns), 1, rows.data, static_cast<int>(rows.stride), 1, out.data,
                static_cast<int>(out.stride));
  }

  void shuffle(Index* order, Index count, const RandomKey& key) override {
    std::iota(order, order + count, 0);
    CpuPhilox generator(key);
    for (Index i = count - 1; i > 0; --i) std::swap(order[i], order[next_below(generator, i + 1)]);
  }

  void add_moments(Moments* totals, Matrix<float> values, const Index* left_out) override {
    add_moments_on_cpu(totals, values, left_out);
  }
  void add_moments(Moments* totals, Matrix<double> values, const Index* left_out) override {
    add_moments_on_cpu(totals, values, left_out);
  }
  TallyTotals sum_tallies(const ChunkTallies<float>& chunk) override { return sum_tallies_on_cpu(chunk); }
  TallyTotals sum_tallies(const ChunkTallies<double>& chunk) override { return sum_tallies_on_cpu(chunk); }
  Index select(Matrix<Index> marks, Index* picked) override { return select_on_cpu(marks, picked); }
  std::vector<Index> group(Matrix<Index> keys, Index groups, Index* order) override {
    return group_on_cpu(keys, groups, order);
  }

  int workers() const override { return omp_in_parallel() != 0 ? 1 : threads_; }
  Index tile_columns() const override { return tuning::trajectory_alignment; }
  void in_parallel(int count, const std::function<void(int)>& work) override {
    if (count == 1) return work(0);
    run_on_threads(count, workers(), work);
  }

  Kernel load_kernel(const SystemCode& code, const KernelKey& key, const WhileWaiting& /*waiting*/) override {
    return [this, kernel = make_kernel(plan_kernel(code, key)),
            refilling = refills(key.kind) || key.kind == JobKind::reverse](const Launch& launch) {
      const auto run_range = [&](Index first, Index last) {
        const FlushToZero flush;
        Launch range = launch;
        range.first += first;
        range.end = launch.first + last;
        kernel(range);
        _mm256_zeroupper();
      };
      const Index count = launch.end - launch.first;
      if (workers() == 1 || count == 0) return run_range(0, count);
      if (refilling) return share_in_long_pieces(count, run_range, threads_);
      share_among_threads(count, run_range, threads_);
    };
  }

 private:
  template <class Variant>
  static void map(const Variant& any) {
    const FlushToZero flush;
    std::visit(
        []<class Operation>(const Operation& operation) {
          if constexpr (Summing<Operation>) {
            map_summing(operation);
          } else {
            map_on_cpu(operation);
          }
        },
        any);
  }

  int threads_;
  DeviceFacts facts_;
};

}  // namespace

NEURVEC_MODULE_EXPORT Device* neurvec_open_device(int threads) {
  return new CpuDevice(threads);
}

}  // namespace neurvec::detail

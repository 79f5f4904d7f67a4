#include <fmt/core.h>

#include <cmath>
#include <nlohmann/json.hpp>
#include <set>

#include <neurvec/host/backend/gpu_layout.hpp>
#include <neurvec/host/selftest/report.hpp>
#include <neurvec/tests/support/support.hpp>

namespace neurvec::detail {
namespace {

/// Passes every call on, and notes which kinds of kernel they ran.
class Witness final : public Device {
 public:
  explicit Witness(Device& device) : device_(device) {}

  std::set<std::size_t> network_operations;
  std::set<std::size_t> data_operations;
  std::set<std::string> others;

  const DeviceFacts& facts() const override { return device_.facts(); }
  void* allocate(std::size_t bytes) override { return device_.allocate(bytes); }
  void release(void* memory) noexcept override { device_.release(memory); }
  void transfer(const Transfer& transfer) override { device_.transfer(transfer); }
  void synchronize() override { device_.synchronize(); }
  int workers() const override { return device_.workers(); }
  Index tile_columns() const override { return device_.tile_columns(); }
  void in_parallel(int count, const std::function<void(int)>& work) override {
    device_.in_parallel(count, work);
  }

  void run(const NetworkOperation& operation) override {
    noting(network_operations, operation.index()).run(operation);
  }
  void process(const DataOperation& operation) override {
    noting(data_operations, operation.index()).process(operation);
  }
  void multiply(const Product<float>& product) override { noting(others, "sgemm").multiply(product); }
  void multiply(const Product<double>& product) override { noting(others, "dgemm").multiply(product); }
  void add_gram(Matrix<double> out, Matrix<double> rows) override {
    noting(others, "gram").add_gram(out, rows);
  }
  void shuffle(Index* order, Index count, const RandomKey& key) override {
    noting(others, "shuffle").shuffle(order, count, key);
  }
  void add_moments(Moments* totals, Matrix<float> values, const Index* left_out) override {
    noting(others, "float moments").add_moments(totals, values, left_out);
  }
  void add_moments(Moments* totals, Matrix<double> values, const Index* left_out) override {
    noting(others, "double moments").add_moments(totals, values, left_out);
  }
  TallyTotals sum_tallies(const ChunkTallies<float>& chunk) override {
    return noting(others, "float tallies").sum_tallies(chunk);
  }
  TallyTotals sum_tallies(const ChunkTallies<double>& chunk) override {
    return noting(others, "double tallies").sum_tallies(chunk);
  }
  Index select(Matrix<Index> marks, Index* picked) override {
    return noting(others, "select").select(marks, picked);
  }
  std::vector<Index> group(Matrix<Index> keys, Index groups, Index* order) override {
    return noting(others, "group").group(keys, groups, order);
  }
  std::unique_ptr<TailBins> open_tail(const TailShape& shape) override {
    return noting(others, "tail").open_tail(shape);
  }
  bool records() const override { return device_.records(); }
  std::function<void()> record(const std::function<void()>& work) override {
    return noting(others, "graph").record(work);
  }
  Kernel load_kernel(const SystemCode& code, const KernelKey& key, const WhileWaiting& waiting) override {
    const int architecture = facts().gpu.value_or(GpuLimits{}).architecture;
    noting(others, std::string(name_of(key.scheme)));
    noting(others,
           fmt::format("{} {}", gpu_layouts(code, key, architecture).front().name(), name_of(key.kind)));
    return noting(others, std::string(name_of(key.kind))).load_kernel(code, key, waiting);
  }

 private:
  template <class Set>
  Device& noting(Set& seen, const typename Set::value_type& kind) {
    const std::scoped_lock lock(mutex_);
    seen.insert(kind);
    return device_;
  }

  Device& device_;
  std::mutex mutex_;
};

template <class Variant>
std::vector<std::size_t> missing_from(const std::set<std::size_t>& seen) {
  std::vector<std::size_t> missing;
  for (std::size_t index = 0; index < std::variant_size_v<Variant>; ++index) {
    if (!seen.contains(index)) missing.push_back(index);
  }
  return missing;
}

}  // namespace

TEST_CASE("every kind of kernel agrees with the CPU back end", "[selftest]") {
  REQUIRE(&tested_device() != &cpu_device());
  Witness witness(tested_device());
  const Json summary = selftest_summary(probes(), cpu_device(), witness, {});
  for (const Json& check : summary["checks"]) {
    INFO(check.dump());
    CHECK(check["passed"].get<bool>());
    CHECK(check.value("device_seconds", 0.0) > 0);
  }
  INFO(summary["timings"].dump());
  CHECK(summary["timings"]["rk4_steps_per_second"]["float64"]["device"].get<double>() > 0);
  CHECK(summary["timings"]["download_bytes_per_second"].get<double>() > 0);
  CHECK(missing_from<NetworkOperation>(witness.network_operations) == std::vector<std::size_t>{});
  CHECK(missing_from<DataOperation>(witness.data_operations) == std::vector<std::size_t>{});
  for (const char* const kind : {"plain",
                                 "corrected",
                                 "features",
                                 "energy",
                                 "adaptive",
                                 "fixed_step",
                                 "frozen",
                                 "reverse",
                                 "workspace corrected",
                                 "registers adaptive",
                                 "split adaptive",
                                 "shared adaptive",
                                 "workspace adaptive",
                                 "shared frozen",
                                 "euler",
                                 "improved_euler",
                                 "rk3",
                                 "rk4",
                                 "tsit5",
                                 "dop853",
                                 "rodas5p",
                                 "sgemm",
                                 "dgemm",
                                 "gram",
                                 "shuffle",
                                 "float moments",
                                 "double moments",
                                 "float tallies",
                                 "double tallies",
                                 "select",
                                 "group",
                                 "tail",
                                 "graph"}) {
    INFO(kind);
    CHECK(witness.others.contains(kind));
  }
}

TEST_CASE("the self-test notices a difference, and a NaN", "[selftest]") {
  for (const double planted : {1.001, std::nan("")}) {
    const Probe probe{"planted", 1e-4,
                      [&](Device& device) { return Values{1, &device == &cpu_device() ? 1 : planted}; }};
    CHECK(disagreement(probe, cpu_device(), tested_device()) > probe.tolerance);
  }
}

}  // namespace neurvec::detail

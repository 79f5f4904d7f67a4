// Kernels with planted faults, and the shipped kernels that use shared memory. The argument names the case;
// the test's expected output says what must be caught.
#include <cublas_v2.h>

#include <array>
#include <cmath>
#include <cstdio>
#include <map>
#include <string>
#include <vector>

#include <neurvec/host/backend/cuda/map.cuh>
#include <neurvec/nn/corrector.hpp>
#include <neurvec/nn/detail/operations.hpp>
#include <neurvec/systems/henon_heiles.hpp>
#include <neurvec/tests/emulator/control.hpp>

using namespace neurvec;
using namespace neurvec::detail;

namespace {

constexpr int threads = tuning::block_threads;

double* to_device(const std::vector<double>& values, cudaStream_t stream = nullptr) {
  void* memory = nullptr;
  cudaMalloc(&memory, values.size() * sizeof(double));
  cudaMemcpyAsync(memory, values.data(), values.size() * sizeof(double), cudaMemcpyHostToDevice, stream);
  return static_cast<double*>(memory);
}

double to_host(const double* value, cudaStream_t stream = nullptr) {
  double result = 0;
  cudaMemcpyAsync(&result, value, sizeof(double), cudaMemcpyDeviceToHost, stream);
  return result;
}

__global__ void reverse(double* out, bool with_barrier, int overrun) {
  shared_words[threadIdx.x] = threadIdx.x;
  if (with_barrier) __syncthreads();
  out[threadIdx.x + overrun] = shared_words[blockDim.x - 1 - threadIdx.x];
}

cudaError_t run_reverse(double* out, bool with_barrier = true, int overrun = 0,
                        Index shared = threads * sizeof(double)) {
  const cudaLaunchConfig_t shape = launch_shape(1, shared, nullptr);
  return cudaLaunchKernelEx(&shape, reverse, out, with_barrier, overrun);
}

bool reverses(bool with_barrier, int overrun, Index shared = threads * sizeof(double)) {
  double* const out = to_device(std::vector<double>(threads));
  return run_reverse(out, with_barrier, overrun, shared) == cudaSuccess && to_host(out) == threads - 1;
}

__global__ void take(Vec<char, 40000> /*bytes*/) {}

bool refuses_bad_launches() {
  double* const out = to_device(std::vector<double>(2048));
  const auto status = [&](dim3 grid, dim3 block, std::size_t shared) {
    const cudaLaunchConfig_t shape{grid, block, shared, nullptr, nullptr, 0};
    return cudaLaunchKernelEx(&shape, reverse, out, true, 0);
  };
  const cudaLaunchConfig_t small = launch_shape(1, 0, nullptr);
  std::vector<double> host(threads);
  return status(1, 1024, 8192) == cudaSuccess && status(1, 1025, 8200) != cudaSuccess &&
         status(1, {64, 32}, 8192) != cudaSuccess && status(0, 32, 256) != cudaSuccess &&
         status({1, 65536}, 32, 256) != cudaSuccess && status(1, 32, 49153) != cudaSuccess &&
         cudaLaunchKernelEx(&small, take, Vec<char, 40000>{}) != cudaSuccess &&
         run_reverse(host.data()) == cudaErrorIllegalAddress;
}

bool refuses_wrong_leading_dimension() {
  cublasHandle_t handle = nullptr;
  cublasCreate(&handle);
  const double* const left = to_device({1, 2, 3, 4, 5, 6});
  double* const out = to_device({0, 0, 0});
  const double one = 1;
  const auto status = [&](int leading) {
    return cublasDgemm_64(handle, CUBLAS_OP_N, CUBLAS_OP_N, 3, 1, 2, &one, left, leading, left, 2, &one, out,
                          3);
  };
  const bool caught = status(2) == CUBLAS_STATUS_INVALID_VALUE && status(4) == CUBLAS_STATUS_INVALID_VALUE &&
                      status(3) == CUBLAS_STATUS_SUCCESS && to_host(out + 2) == 3 + 6 * 2;
  cublasDestroy(handle);
  return caught;
}

bool poisons_and_runs_out() {
  void* memory = nullptr;
  emulator::fail_allocation_after(1);
  return cudaMalloc(&memory, 8) == cudaSuccess && std::isnan(to_host(static_cast<double*>(memory))) &&
         cudaMalloc(&memory, 8) == cudaErrorMemoryAllocation;
}

/// Seven sums in a row through the same shared words, and weights staged in them, all on the caller's stream.
bool shipped_kernels_work() {
  cudaStream_t stream = nullptr;
  cudaStreamCreateWithFlags(&stream, cudaStreamNonBlocking);
  constexpr Index count = 2 * threads + 3;
  const auto constant = [&](Index size, double value) {
    return to_device(std::vector<double>(size, value), stream);
  };
  double* const totals = constant(rational_size, 0);
  // With a denominator of 1, the gradient by the cubic coefficient is the sum of z^3.
  const ActivateBackward<double> backward{dense(constant(count, 1), 1, count),
                                          dense(constant(count, 2), 1, count), Activation::rational,
                                          to_device({0, 1, 0, 0, 1, 0, 0}, stream), totals};
  const bool summed = map_on_gpu(backward, constant(map_scratch_size, 0), stream) == cudaSuccess &&
                      to_host(totals + 3, stream) == 8 * count;

  Corrector<double> corrector{nullptr, 4, 4, 4, 20};
  std::vector<double> weights(corrector.weight_count());
  weights.back() = 0.25;  // the last unit, whose value is 1, feeds the last state
  corrector.weights = to_device(weights, stream);
  corrector.intercept = 1;
  const Ensemble<double> ensemble{constant(4 * count, 0), constant(4 * count, 0), count, count, 0.1, 1};
  const bool corrected =
      cuda::integrate<Rk4>(HenonHeiles<double>{}, ensemble, corrector, stream) == cudaSuccess &&
      to_host(ensemble.saved + 3 * count, stream) == 0.25;
  return summed && corrected && emulator::calls_on(nullptr) == 0;
}

}  // namespace

int main(int count, char** arguments) {
  const std::map<std::string, bool (*)()> cases = {
      {"sound", [] { return reverses(true, 0); }},
      {"shipped_kernels", shipped_kernels_work},
      {"missing_barrier", [] { return reverses(false, 0); }},
      {"overrun", [] { return reverses(true, 1); }},
      {"shared_overrun", [] { return reverses(true, 0, (threads - 1) * sizeof(double)); }},
      {"host_read", [] { return *to_device({1}) == 1; }},
      {"limits", refuses_bad_launches},
      {"leading_dimension", refuses_wrong_leading_dimension},
      {"poison", poisons_and_runs_out}};
  const bool passed = count == 2 && cases.at(arguments[1])();
  std::puts(passed ? "as expected" : "wrong result");
  return passed ? 0 : 1;
}

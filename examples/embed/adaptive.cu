// Adaptive steps on a stiff system: the driver inside your own kernel, and then neurvec's kernel.
#include <neurvec/kernels/adaptive/solve.hpp>
#include <neurvec/kernels/cuda/solve.cuh>

#include "swing.hpp"

/// x chases cos t so hard that an explicit scheme would need millions of steps. It soon is cos t.
struct Chase {
  static constexpr int dimension = 1;
  double rate = 1e6;

  template <class V>
  NEURVEC_HD void derivative(const neurvec::Vec<V, 1>& x, neurvec::Vec<V, 1>& dx, const V& t) const {
    dx[0] = -rate * (x[0] - neurvec::cos(t)) - neurvec::sin(t);
  }
};

constexpr double end = 10;

/// Each thread has a rate of its own, and keeps x at t = 4, which falls within a step.
__global__ void chase(double* at_four) {
  const unsigned i = blockIdx.x * blockDim.x + threadIdx.x;
  if (i >= count) return;
  neurvec::Vec<double, 1> x{{0}};
  const auto keep = [&](auto& step) {
    if (step.from() < 4 && step.to() >= 4) at_four[i] = step.at(4)[0];
  };
  const neurvec::Tally<double> tally =
      neurvec::solve<neurvec::Rodas5P>(Chase{1e3 * (i + 1)}, x, 0, end, {.rtol = 1e-6}, keep);
  if (tally.failed()) at_four[i] = 1e9;
}

template <class T>
T* allocated(neurvec::Index size) {
  T* memory = nullptr;
  check(cudaMalloc(&memory, size * sizeof(T)));
  return memory;
}

bool all_near(const double* device_values, double exact) {
  std::vector<double> values(count);
  check(
      cudaMemcpyAsync(values.data(), device_values, count * sizeof(double), cudaMemcpyDeviceToHost, nullptr));
  check(cudaStreamSynchronize(nullptr));
  double error = 0;
  for (const double value : values) error += std::abs(value - exact) / count;
  std::printf("mean error %.1e\n", error);
  return error < 1e-5;
}

int main() {
  auto* const saved = allocated<double>(count);
  cudaLaunchConfig_t shape{};
  shape.gridDim = dim3((count + 127) / 128);
  shape.blockDim = dim3(128);
  check(cudaLaunchKernelEx(&shape, chase, saved));
  const bool own_kernel = all_near(saved, std::cos(4.0));

  // A row of states and a row of start times, all 0; and then the one time to save.
  std::vector<double> inputs(std::size_t{2} * count);
  inputs.push_back(end);
  auto* const initial = allocated<double>(2 * count + 1);
  check(cudaMemcpyAsync(initial, inputs.data(), inputs.size() * sizeof(double), cudaMemcpyHostToDevice,
                        nullptr));
  neurvec::AdaptiveEnsemble<double> ensemble{.initial = initial,
                                             .saved = saved,
                                             .count = count,
                                             .stride = count,
                                             .times = initial + inputs.size() - 1,
                                             .frames = 1,
                                             .control = {.rtol = 1e-6},
                                             .tallies = allocated<neurvec::Tally<double>>(count)};
  ensemble.workspace = allocated<double>(ensemble.workspace_size(Chase::dimension));
  check(neurvec::cuda::solve<neurvec::Rodas5P>(Chase{}, ensemble));
  const bool launcher = all_near(saved, std::cos(end));

  for (double* const memory : {saved, initial, ensemble.workspace}) check(cudaFree(memory));
  check(cudaFree(ensemble.tallies));
  return own_kernel && launcher ? 0 : 1;
}
